import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.File;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.util.StringJoiner;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.LocatedFileStatus;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.RemoteIterator;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.MiniDFSCluster;
import org.apache.hadoop.hdfs.MiniDFSNNTopology;
import org.apache.hadoop.hdfs.server.namenode.NameNode;

/**
 * A throwaway HDFS with two NameNodes, set up by the core-site.xml and hdfs-site.xml on the class path. It takes orders
 * over HTTP and carries them out with Hadoop's own RPC client, so that tests have a judge that is not Dredge.
 */
public class Cluster {
  private final MiniDFSCluster cluster;
  private final FileSystem files;
  private int active = 0;

  private Cluster(File folder) throws IOException {
    Configuration conf = new HdfsConfiguration();
    String service = conf.get("dfs.nameservices");
    MiniDFSNNTopology.NSConf nameNodes = new MiniDFSNNTopology.NSConf(service);
    for (String id : conf.getTrimmedStrings("dfs.ha.namenodes." + service)) {
      String suffix = "-address." + service + "." + id;
      nameNodes.addNN(
          new MiniDFSNNTopology.NNConf(id)
              .setIpcPort(portOf(conf, "dfs.namenode.rpc" + suffix))
              .setHttpPort(portOf(conf, "dfs.namenode.http" + suffix)));
    }
    cluster =
        new MiniDFSCluster.Builder(conf, folder)
            .nnTopology(new MiniDFSNNTopology().addNameservice(nameNodes))
            .numDataNodes(1)
            .build();
    cluster.transitionToActive(active);
    cluster.waitActive();
    files = FileSystem.get(new HdfsConfiguration());
  }

  public static void main(String[] args) throws IOException {
    try {
      Cluster cluster = new Cluster(new File(args[0]));
      HttpServer server = HttpServer.create(new InetSocketAddress("127.0.0.1", Integer.parseInt(args[1])), 0);
      server.createContext("/", cluster::serve);
      server.start();
    } catch (Exception error) {
      error.printStackTrace();
      System.exit(1);
    }
  }

  private static int portOf(Configuration conf, String key) {
    return Integer.parseInt(conf.get(key).replaceAll(".*:", ""));
  }

  /** An order is its words, with a zero byte between them. */
  private void serve(HttpExchange exchange) throws IOException {
    String[] words = new String(exchange.getRequestBody().readAllBytes(), StandardCharsets.UTF_8).split("\0");
    int status = 200;
    String answer;
    try {
      answer = obey(words);
    } catch (Exception error) {
      status = 500;
      answer = error.toString();
    }
    exchange.sendResponseHeaders(status, 0);
    exchange.getResponseBody().write(answer.getBytes(StandardCharsets.UTF_8));
    exchange.close();
  }

  private String obey(String[] words) throws IOException {
    Path path = words.length > 1 ? new Path(null, null, words[1]) : null;
    switch (words[0]) {
      case "ready" -> files.getFileStatus(new Path("/"));
      case "failover" -> {
        cluster.transitionToStandby(active);
        active = 1 - active;
        cluster.transitionToActive(active);
      }
      case "observe" -> {
        // The standby becomes an observer that hears of no further edit.
        cluster.transitionToObserver(1 - active);
        cluster.getNameNode(1 - active).getNamesystem().getEditLogTailer().stop();
        return Integer.toString(1 - active);
      }
      case "upload" -> {
        try (OutputStream out = files.create(path, false)) {
          Files.copy(new File(words[2]).toPath(), out);
        }
      }
      case "download" -> {
        try (InputStream in = files.open(path)) {
          Files.copy(in, new File(words[2]).toPath());
        }
      }
      case "list" -> {
        StringJoiner names = new StringJoiner("\0");
        RemoteIterator<LocatedFileStatus> found = files.listFiles(path, true);
        while (found.hasNext()) names.add(found.next().getPath().toUri().getPath());
        return names.toString();
      }
      case "mkdir" -> files.mkdirs(path);
      case "age" -> files.setTimes(path, 1000, -1);
      case "chown" -> files.setOwner(path, words[2], words[3]);
      case "chmod" -> files.setPermission(path, new FsPermission(Short.parseShort(words[2], 8)));
      case "setfacl" -> files.modifyAclEntries(path, AclEntry.parseAclSpec(words[2], true));
      case "access" -> {
        FileStatus status = files.getFileStatus(path);
        String access = String.format("%o %s %s", status.getPermission().toShort(), status.getOwner(), status.getGroup());
        return status.hasAcl() ? access + " " + files.getAclStatus(path).getEntries() : access;
      }
      case "tokens" -> {
        NameNode nameNode = cluster.getNameNode(active);
        return Long.toString(nameNode.getNamesystem().getCurrentTokensCount());
      }
      default -> throw new IllegalArgumentException("There is no order " + words[0]);
    }
    return "";
  }
}
