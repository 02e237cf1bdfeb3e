/** Dredge on a company's machine: behind a proxy, under limits, and beside stores that are not quite S3. */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { type AddressInfo, connect } from "node:net";
import { createServer } from "node:tls";
import { describe, expect, test } from "vitest";
import { ensureTools } from "../../dev/tools.js";
import { packageFile } from "../../util/package-file.js";
import { newFolder, whenTestEnds } from "../support/cleanup.js";
import { newDeadProxy, newForwardProxy } from "../support/forward-proxy.js";
import { type Lake, newLake } from "../support/lake.js";
import { startProcess } from "../support/process.js";
import { newS3Proxy } from "../support/s3-proxy.js";
import { compactions, conf, keyedTable, report, startService, untilCompacted, upsert } from "../support/tables.js";
import { newTemporal } from "../support/temporal.js";
import { until } from "../support/wait.js";

const CLEAN_NOW = ["clean", "t", "--retain", "0s", ...conf({ "dredge.clean.grace": "0s" })];
const portOf = (address: string) => Number(address.split(":").at(-1));

async function lakeWithTable(storage: "s3" | "disk" = "s3") {
  const lake = await newLake({ storage });
  await keyedTable(lake, "t", 11);
  return lake;
}

/** TLS for the name `secure.test`, in front of one of the test's servers. */
async function secured(address: string, protocol: string) {
  const folder = await newFolder();
  const request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=t -addext subjectAltName=DNS:secure.test";
  execFileSync("openssl", `${request} -addext basicConstraints=CA:false -keyout key -out cert`.split(" "), {
    cwd: folder,
    stdio: "pipe",
  });
  const identity = { key: readFileSync(`${folder}/key`), cert: readFileSync(`${folder}/cert`) };
  const server = createServer({ ...identity, ALPNProtocols: [protocol] }, (client) => {
    const upstream = connect(portOf(address), "127.0.0.1").on("error", () => client.destroy());
    client
      .on("error", () => upstream.destroy())
      .pipe(upstream)
      .pipe(client);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  whenTestEnds(() => server.close());
  return { address: `secure.test:${(server.address() as AddressInfo).port}`, authority: `${folder}/cert` };
}

async function proxyFindings(lake: Lake, env: NodeJS.ProcessEnv) {
  const { stdout, stderr } = await lake.dredge(["doctor", "--json"], { env });
  expect(stdout + stderr).not.toContain("hunter2");
  return JSON.parse(stdout).findings.flatMap(({ check, detail }: any) => (check === "proxy" ? detail : []));
}

describe("proxies", () => {
  test("loopback is reached directly, whatever no_proxy says", async () => {
    const [lake, proxy] = await Promise.all([lakeWithTable(), newDeadProxy()]);
    await report(lake, ["compact", "t"], { ...proxy.env, no_proxy: "corp.test" });
    expect(await compactions(lake, "t")).toBeGreaterThan(0);
    expect(proxy.calls()).toBe(0);
  });

  test.each([false, true])("S3 is reached through HTTP_PROXY, with a password: %s", async (login) => {
    const lake = await lakeWithTable();
    const before = await lake.peer.read("t");
    const endpoint = lake.storage.endpoint!.replace("127.0.0.1", "s3.test");
    const proxy = await newForwardProxy([endpoint], { login });
    const env = { AWS_ENDPOINT: endpoint, HTTP_PROXY: proxy.url };
    await report(lake, ["compact", "t"], env);
    await report(lake, CLEAN_NOW, env);
    expect(await lake.files("t")).toHaveLength(1);
    expect(await lake.peer.read("t")).toEqual(before);
    expect(await proxyFindings(lake, env)).toEqual([
      "PostgreSQL is reached directly.",
      "The embedded Temporal is reached directly.",
      `The storage at ${endpoint} is reached through the proxy http://${proxy.address} (HTTP_PROXY).`,
    ]);
  });

  test("S3 and Temporal are reached with TLS through HTTPS_PROXY, whose password is in no log", async () => {
    const [lake, temporal] = await Promise.all([lakeWithTable(), newTemporal()]);
    const s3 = await secured(lake.storage.endpoint!, "http/1.1");
    const grpc = await secured(temporal.address, "h2");
    const proxy = await newForwardProxy([s3.address, grpc.address], { login: true });
    const env = {
      HTTPS_PROXY: proxy.url,
      AWS_ENDPOINT: `https://${s3.address}`,
      NODE_EXTRA_CA_CERTS: s3.authority,
      TEMPORAL_ADDRESS: grpc.address,
      TEMPORAL_TLS_SERVER_CA_CERT_PATH: grpc.authority,
    };
    const service = await startService(lake, ["run", "--log-level", "debug"], { ...env, DEBUG: "*" });
    await untilCompacted(lake, "t");
    expect(service.output()).not.toContain("hunter2");
    expect(await proxyFindings(lake, env)).toContain(
      `Temporal at ${grpc.address} is reached through the proxy http://${proxy.address} (HTTPS_PROXY).`,
    );
  });

  test("a proxy that turns Dredge away is named, without the password", async () => {
    const lake = await lakeWithTable();
    const endpoint = lake.storage.endpoint!.replace("127.0.0.1", "s3.test");
    const failureWith = async (proxy: string) =>
      (await lake.dredge(["doctor"], { env: { AWS_ENDPOINT: endpoint, http_proxy: proxy } })).stdout;
    const guarded = await newForwardProxy([endpoint], { login: true });
    expect(await failureWith(`me:hunter2@${guarded.address}`)).toMatch(/^(?![^]*hunter2)[^]*proxy wants a login/);
    const closed = await newForwardProxy([]);
    expect(await failureWith(closed.url)).toMatch(
      /FAIL +storage.*\(http_proxy\); to go directly, add s3.test to NO_PROXY/,
    );
  });
});

test.runIf(process.platform === "linux")("under ulimit -v of 8 GB, a command and the service compact", async () => {
  const lake = await lakeWithTable("disk");
  const limited = (...args: string[]) => {
    const program = [process.execPath, packageFile("dist/cli/main.js"), ...args];
    const running = startProcess("sh", ["-c", 'ulimit -v 8000000 && exec "$@"', "sh", ...program], lake);
    whenTestEnds(() => running.stop("SIGKILL"));
    return running;
  };
  for (const args of [["compact", "t"], ["verify", "t", "--deep"], ["doctor"]]) {
    const { code, stdout, stderr } = await limited(...args).exited;
    expect(code, stdout + stderr).toBe(0);
  }
  await keyedTable(lake, "u", 11);
  const service = limited("run");
  await Promise.race([untilCompacted(lake, "u"), service.exited.then(() => expect.unreachable(service.output()))]);
  expect(service.output()).not.toMatch(/out of memory/i);
  expect((await service.stop()).code, "SIGTERM reaches it").toBe(0);

  const doomed = limited("run");
  await until("the service is ready", () => doomed.output().includes("is ready"));
  // This resolves only once every process that holds its output has gone.
  expect((await doomed.stop("SIGKILL")).signal).toBe("SIGKILL");
});

test("files whose bulk delete the store does not confirm stay queued, and go once it does", async () => {
  const lake = await lakeWithTable();
  await report(lake, ["compact", "t"]);
  const gateway = await newS3Proxy(lake.storage);
  for (const body of ["<html>Welcome</html>", "", "<Error><Code>InternalError</Code></Error>\n"]) {
    gateway.heal();
    gateway.inject({ status: 200, body }, { on: "bulkDelete" });
    expect((await lake.dredge(CLEAN_NOW, { env: gateway.env })).stderr).toContain("still there");
  }
  gateway.heal();
  gateway.inject({ status: 400, code: "NotImplemented" }, { on: "bulkDelete" });
  await report(lake, CLEAN_NOW, gateway.env);
  expect(await lake.files("t")).toHaveLength(1);
});

test("the flags of LakeSoul's present jobs are taken, and its key for the format chooses the outputs'", async () => {
  const lake = await newLake();
  await keyedTable(lake, "t", 0);
  await lake.peer.writeEach(
    "t",
    Array.from({ length: 11 }, (_, n) => upsert(n)),
    { format: "vortex" },
  );
  const flags = ["new_compact_percentage", "new_compact_table_list", "schemaList", "splitSize", "start_option"];
  const format = conf({ "spark.dmetasoul.lakesoul.native.io.physical_format": "parquet" });
  const service = await startService(lake, ["run", ...flags.flatMap((flag) => [`--${flag}`, "5"]), ...format], {
    DREDGE_VORTEX_PYTHON: (await ensureTools()).python,
  });
  for (const flag of flags) expect(service.output()).toContain(`Ignoring --${flag}.`);
  await untilCompacted(lake, "t");
  expect(await lake.metadata.liveFiles("t")).toMatchObject([{ path: expect.stringMatching(/\.parquet$/) }]);
});
