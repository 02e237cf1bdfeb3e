package dredge;

import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.OpenOption;
import java.nio.file.StandardOpenOption;
import java.util.UUID;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.LocalFileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hudi.client.transaction.lock.FileSystemBasedLockProvider;
import org.apache.hudi.common.config.LockConfiguration;
import org.apache.hudi.storage.StorageConfiguration;

/**
 * Hudi's file-system lock, on the same file, for Dredge's side of it. Hudi's own provider deletes the file twice at
 * each release, so that a second holder who came in between loses it unaware. This one deletes only a file that it
 * made, once; and having made one, it waits out the writer's second delete before it counts on it.
 *
 * <p>Spark's own compiler, Janino, builds this as the job starts. It knows no lambdas, and only this class is loaded.
 */
public class CarefulFileLock extends FileSystemBasedLockProvider implements Runnable {
  private static final long SETTLE_MS = 250;
  private static final long POLL_MS = 100;
  /** Flink asks every 200 ms from Hudi 1.1, and gives up after 6 s. It must get a turn between two of ours. */
  private static final long GAP_MS = 300;
  /** Well within the minute after which Flink takes a lock for abandoned. */
  private static final long RENEW_MS = 10000;

  private static volatile long releasedAt;

  private final String mark = "Dredge " + UUID.randomUUID();
  private final Path file;
  private final FileSystem files;
  private final long expiryMs;
  private Thread renewer;

  public CarefulFileLock(LockConfiguration lock, StorageConfiguration storage) throws IOException {
    super(lock, storage);
    file = new Path(getLock());
    FileSystem found = file.getFileSystem((Configuration) storage.unwrap());
    files = found instanceof LocalFileSystem ? ((LocalFileSystem) found).getRawFileSystem() : found;
    expiryMs = 60000L * lock.getConfig().getInteger("hoodie.write.lock.filesystem.expire");
  }

  public boolean tryLock(long time, TimeUnit unit) {
    long deadline = System.currentTimeMillis() + unit.toMillis(time);
    try {
      Thread.sleep(Math.max(0L, Math.min(GAP_MS, releasedAt + GAP_MS - System.currentTimeMillis())));
      while (!take()) {
        if (System.currentTimeMillis() > deadline) return false;
        Thread.sleep(POLL_MS);
      }
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
      return false;
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    renewer = new Thread(this);
    renewer.setDaemon(true);
    renewer.start();
    return true;
  }

  public void unlock() {
    if (renewer != null) renewer.interrupt();
    renewer = null;
    try {
      if (!isOurs()) return;
      files.delete(file, false);
      releasedAt = System.currentTimeMillis();
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  public void close() {
    unlock();
  }

  public void run() {
    try {
      for (Thread.sleep(RENEW_MS); isOurs(); Thread.sleep(RENEW_MS)) files.setTimes(file, System.currentTimeMillis(), -1L);
    } catch (InterruptedException released) {
      return;
    } catch (IOException error) {
      // The lock then ages, as Hudi's own does.
    }
  }

  private boolean take() throws IOException, InterruptedException {
    if (isHeld()) return false;
    try {
      create();
    } catch (IOException error) {
      // Another was quicker, or a second delete has taken our file from under us.
      if (isRace(error) || files.exists(file)) return false;
      throw error;
    }
    Thread.sleep(SETTLE_MS);
    return isOurs();
  }

  private boolean isHeld() throws IOException {
    try {
      long age = System.currentTimeMillis() - files.getFileStatus(file).getModificationTime();
      return expiryMs == 0 || age <= expiryMs || !files.delete(file, false);
    } catch (FileNotFoundException free) {
      return false;
    }
  }

  /** On a disk, Hadoop looks first and then creates, which two can do at once. */
  private void create() throws IOException {
    OutputStream out;
    if ("file".equals(files.getUri().getScheme())) {
      files.mkdirs(file.getParent());
      java.nio.file.Path local = new java.io.File(file.toUri().getPath()).toPath();
      out = Files.newOutputStream(local, new OpenOption[] {StandardOpenOption.CREATE_NEW});
    } else {
      out = files.create(file, false);
    }
    try {
      out.write(mark.getBytes(StandardCharsets.UTF_8));
    } finally {
      out.close();
    }
  }

  private static boolean isRace(IOException error) {
    if (error instanceof org.apache.hadoop.ipc.RemoteException) {
      String name = ((org.apache.hadoop.ipc.RemoteException) error).getClassName();
      return name.endsWith(".AlreadyBeingCreatedException") || name.endsWith(".LeaseExpiredException");
    }
    return error instanceof java.nio.file.FileAlreadyExistsException
        || error instanceof org.apache.hadoop.fs.FileAlreadyExistsException
        || error instanceof FileNotFoundException;
  }

  private boolean isOurs() throws IOException {
    InputStream in;
    try {
      in = files.open(file);
    } catch (FileNotFoundException gone) {
      return false;
    }
    try {
      for (int at = 0; at < mark.length(); at++) if (in.read() != mark.charAt(at)) return false;
      return true;
    } finally {
      in.close();
    }
  }
}
