import { mkdtemp, realpath, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { freePorts, LOOPBACK, retryingTakenPorts, startSupervised } from "../../util/supervised.js";
import { type HdfsAccess, siteXml } from "./cluster.js";
import { ensureHttpFs, JVM_FLAGS } from "./tools.js";

/** Starts Hadoop's own HttpFS gateway before the cluster, on a free loopback port. */
export async function startHttpFs({ confDir }: HdfsAccess): Promise<{ url: string; stop(): Promise<void> }> {
  const classPath = await ensureHttpFs();
  return retryingTakenPorts(async () => {
    const folder = await realpath(await mkdtemp(join(tmpdir(), "dredge-httpfs-")));
    const [port] = await freePorts([0]);
    const site = { "httpfs.http.hostname": LOOPBACK, "httpfs.http.port": port, "httpfs.hadoop.config.dir": confDir };
    await writeFile(join(folder, "httpfs-site.xml"), siteXml(site));
    const folders = ["httpfs.home.dir", "httpfs.config.dir", "httpfs.log.dir", "httpfs.temp.dir", "java.io.tmpdir"];
    const args = [
      ...JVM_FLAGS,
      "--add-opens=java.base/java.lang=ALL-UNNAMED",
      ...folders.map((name) => `-D${name}=${folder}`),
      ...[
        "-cp",
        [folder, confDir, classPath].join(delimiter),
        "org.apache.hadoop.fs.http.server.HttpFSServerWebServer",
      ],
    ];
    const server = startSupervised("java", args, { cwd: folder, env: { PATH: process.env.PATH, LC_ALL: "C.UTF-8" } });
    const url = `http://${LOOPBACK}:${port}`;
    const stop = async (): Promise<void> => {
      await server.stop();
      await rm(folder, { recursive: true, force: true });
    };
    try {
      await server.ready(() =>
        fetch(`${url}/webhdfs/v1/?op=GETFILESTATUS&user.name=dredge`, { signal: AbortSignal.timeout(20_000) }).then(
          ({ ok }) => ok,
          () => false,
        ),
      );
    } catch (error) {
      await stop();
      throw error;
    }
    return { url, stop };
  });
}
