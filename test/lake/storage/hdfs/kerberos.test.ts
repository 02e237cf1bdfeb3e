/** A real KDC, and an HDFS that speaks only TLS and Kerberos. GSSAPI reads the environment, so Dredge runs as a process. */
import { afterAll, beforeAll, expect, test } from "vitest";
import { order, startHdfs } from "../../../../dev/hdfs/cluster.js";
import { GRACE_SECONDS, type Kdc, securedBy, startKdc } from "../../../../dev/hdfs/kdc.js";
import { KERBEROS_MODULES, missingForKerberos, run } from "../../../../dev/hdfs/tools.js";
import { packageFile } from "../../../../util/package-file.js";
import { canRun, HDFS, moveToHdfs, newHdfsFolder, readCopy } from "../../../support/hdfs.js";
import { newLake } from "../../../support/lake.js";
import { keyedTable, levels, report } from "../../../support/tables.js";

const TICKET_SECONDS = 10;
/** Asks for a folder's listing, lies idle until a given time, and asks again. Prints how each went. */
const CLIENT = `
  import { setTimeout } from "node:timers/promises";
  import { openStore } from ${JSON.stringify(packageFile("dist/lake/storage/index.js"))};
  import { storageSettings } from ${JSON.stringify(packageFile("dist/workers/settings/connection/storage.js"))};
  const [folder, idleMs, conf] = JSON.parse(process.argv[1]);
  const store = openStore(storageSettings(process.env, conf), { renewalMs: 1000, tries: 2 });
  const ask = () => store.size(folder + "/file").then(() => "ok", (error) => error.name + ": " + error.message);
  const answers = [await ask()];
  if (idleMs) answers.push(await setTimeout(idleMs).then(ask));
  store.close();
  console.log(JSON.stringify(answers));`;

if (canRun("Kerberos", missingForKerberos())) {
  let kdc: Kdc;
  let hdfs: Awaited<ReturnType<typeof startHdfs>>;
  let env: NodeJS.ProcessEnv;
  let withKeytab: NodeJS.ProcessEnv;
  let folder: string;

  beforeAll(async () => {
    kdc = await startKdc();
    const options = await securedBy(kdc);
    hdfs = await startHdfs(options);
    folder = HDFS + (await newHdfsFolder(hdfs));
    env = {
      ...kdc.env,
      HADOOP_CONF_DIR: hdfs.confDir,
      NODE_EXTRA_CA_CERTS: options.certificate,
      NODE_PATH: KERBEROS_MODULES,
    };
    withKeytab = { ...env, KRB5_CLIENT_KTNAME: kdc.keytab, KRB5CCNAME: "MEMORY:dredge" };
  }, 600_000);
  afterAll(() => Promise.all([hdfs?.stop(), kdc?.stop()]));

  async function ask(own: NodeJS.ProcessEnv, idleMs = 0, conf = {}): Promise<string[]> {
    const args = ["--input-type=module", "--eval", CLIENT, JSON.stringify([folder, idleMs, conf])];
    return JSON.parse((await run(process.execPath, args, { env: own })).stdout);
  }

  test("a table is compacted with a keytab, past a standby, on one token for each process", async () => {
    const lake = await newLake();
    await keyedTable(lake, "t", 12);
    const rows = await lake.peer.read("t");
    await moveToHdfs(lake, hdfs, "t");
    await order(hdfs, "failover");
    const tokensBefore = Number(await order(hdfs, "tokens"));

    await report(lake, ["compact", "t", "--full"], { ...withKeytab, PATH: lake.env.PATH });
    expect(await levels(lake, "t")).toHaveLength(1);
    expect(await readCopy(lake, hdfs, "t")).toEqual(rows);
    expect(Number(await order(hdfs, "tokens")) - tokensBefore).toBeOneOf([1, 2, 3]);
  });

  test("each missing part gets one message that names it", async () => {
    const unaware = { "hadoop.security.authentication": "simple" };
    expect(await ask(withKeytab, 0, unaware), "the server's challenge is enough").toEqual(["ok"]);
    expect(await ask({ ...withKeytab, NODE_PATH: "" })).toEqual([
      expect.stringMatching(
        /^PermanentError: .* wants Kerberos, and the npm package "kerberos" is not installed\. Install it/,
      ),
    ]);
    expect(await ask(env)).toEqual([expect.stringMatching(/^Error: .* no ticket .* KRB5_CLIENT_KTNAME, or run kinit/)]);
    expect(await ask({ ...withKeytab, NODE_EXTRA_CA_CERTS: "" })).toEqual([
      expect.stringMatching(/^PermanentError: .* is not trusted .* NODE_EXTRA_CA_CERTS/),
    ]);
  });

  test("a login outlasts its ticket, from a keytab and from a cache that can be renewed", async () => {
    await kdc.admin(`modprinc -maxlife ${TICKET_SECONDS}s dredge`);
    const withCache = async (name: string, renewableFor: string) => {
      const own = { ...env, KRB5CCNAME: `FILE:${kdc.folder}/${name}` };
      await run("kinit", ["-l", `${TICKET_SECONDS}s`, "-r", renewableFor, "-k", "-t", kdc.keytab, "dredge"], {
        env: own,
      });
      return own;
    };
    const logins = [withKeytab, await withCache("renewable", "1h"), await withCache("lapsing", `${TICKET_SECONDS}s`)];
    expect(await Promise.all(logins.map((own) => ask(own, 1000 * (TICKET_SECONDS + GRACE_SECONDS + 2))))).toEqual([
      ["ok", "ok"],
      ["ok", "ok"],
      ["ok", expect.stringMatching(/^Error: .* no ticket/)],
    ]);
  });
}
