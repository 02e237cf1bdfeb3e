import { existsSync } from "node:fs";
import { chmod, copyFile, cp, mkdir, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ensureTools } from "../../dev/tools.js";
import { packageFile } from "../../util/package-file.js";
import { newFolder, whenTestEnds } from "../support/cleanup.js";
import { newDeadProxy } from "../support/forward-proxy.js";
import { fixtureTable } from "../support/hudi.js";
import { type Lake, newLake } from "../support/lake.js";
import { AS_NAMELESS_USER, canBeNameless } from "../support/nameless.js";
import { startProcess } from "../support/process.js";
import { keyedTable, untilCompacted } from "../support/tables.js";
import { until } from "../support/wait.js";

let project: string;
let packed: string[];

async function run(command: string, args: string[], cwd: string, env = process.env) {
  const { code, stdout, stderr } = await startProcess(command, args, { cwd, env }).exited;
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

beforeAll(async () => {
  project = await newFolder();
  // Without scripts, which would rebuild dist/ under the other tests.
  const pack = ["pack", "--json", "--ignore-scripts", "--pack-destination", project];
  const [{ filename, files }] = JSON.parse(await run("npm", pack, packageFile(".")));
  packed = files.map((file: { path: string }) => file.path);
  await writeFile(`${project}/package.json`, '{ "type": "module" }');
  await run("npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", `./${filename}`], project);
}, 400_000);

afterAll(() => rm(project, { recursive: true, force: true }));

test("installed outside the checkout, dredge compact compacts a real table", async () => {
  const lake = await newLake();
  await lake.peer.create("users", { columns: { id: "int64", round: "int64" }, primaryKeys: ["id"] });
  await lake.peer.writeEach(
    "users",
    Array.from({ length: 12 }, (_, round) => [{ id: round % 5, round }]),
  );
  const before = await lake.peer.read("users");

  await run(`${project}/node_modules/.bin/dredge`, ["compact", "users"], lake.cwd, lake.env);

  expect(await lake.metadata.liveFiles("users")).toMatchObject([{ path: expect.stringContaining("/compactdir1/") }]);
  expect(await lake.peer.read("users")).toEqual(before);
});

describe.runIf(canBeNameless())("as a uid without a name, in a read-only folder, with no HOME and a dead proxy", () => {
  beforeAll(async () => {
    await chmod(project, 0o755);
    await mkdir(`${project}/bin`);
    await copyFile(process.execPath, `${project}/bin/node`);
    await copyFile((await ensureTools()).temporal, `${project}/bin/temporal`);
    await mkdir(`${project}/read-only`, { mode: 0o555 });
    await mkdir(`${project}/closed`, { mode: 0 });
  });
  afterAll(() => chmod(`${project}/closed`, 0o700));

  async function startBare(lake: Lake, args: string[], more: NodeJS.ProcessEnv = {}) {
    const proxy = await newDeadProxy();
    const ofTheLake = Object.entries(lake.env).filter(([name]) => /^(LAKESOUL|AWS)_/.test(name));
    const env = { ...Object.fromEntries(ofTheLake), ...proxy.env, PATH: `${project}/bin:/usr/bin:/bin`, ...more };
    const [command, ...rest] = [...AS_NAMELESS_USER, `${project}/node_modules/.bin/dredge`, ...args];
    const running = startProcess(command!, rest, { cwd: `${project}/read-only`, env });
    whenTestEnds(() => running.stop("SIGKILL"));
    return { ...running, proxy };
  }
  const runBare = async (...what: Parameters<typeof startBare>) => (await startBare(...what)).exited;

  test("the service compacts and cleans a table", async () => {
    const lake = await newLake({ storage: "s3" });
    await keyedTable(lake, "t", 12);
    const before = await lake.peer.read("t");
    const service = await startBare(lake, ["run", "--retain", "0s", "--conf", "dredge.clean.grace=0s"]);
    const died = service.exited.then(() => Promise.reject(new Error(service.output())));
    await Promise.race([untilCompacted(lake, "t"), died]);
    await until("the replaced files are gone", async () => (await lake.files("t")).length === 1, 150_000);
    expect(await lake.peer.read("t")).toEqual(before);
    expect(service.proxy.calls()).toBe(0);
    expect(service.output()).not.toContain("hunter2");
    expect((await service.stop()).code).toBe(0);
  });

  test.each([undefined, "", "closed"])("commands work with HOME=%j", async (home) => {
    const lake = await newLake({ storage: "s3" });
    await keyedTable(lake, "t", 2);
    for (const args of [["status"], ["doctor"], ["compact", "t", "--full"]]) {
      const { code, stdout, stderr } = await runBare(lake, args, { HOME: home && `${project}/${home}` });
      expect(code, stdout + stderr).toBe(0);
    }
  });

  test("doctor says that the local Spark needs a name for the uid", async () => {
    const lake = await newLake();
    const hudi = `${project}/data/dredge/hudi`;
    await mkdir(`${hudi}/spark-3.5.10`, { recursive: true });
    await writeFile(`${hudi}/hudi-spark3.5-bundle_2.12-0.15.0.jar`, "");
    await cp(await fixtureTable("v6"), `${project}/table`, { recursive: true });
    await runBare(lake, ["hudi", "add", "t", `${project}/table`]);
    expect((await runBare(lake, ["doctor"], { XDG_DATA_HOME: `${project}/data` })).stdout).toMatch(
      /FAIL +spark.*nss_wrapper/,
    );
  });

  test("what needs a writable folder names its variable", async () => {
    const lake = await newLake();
    const readOnly = { TMPDIR: `${project}/read-only` };
    expect((await runBare(lake, ["run"], readOnly)).stderr).toContain("Name a writable folder in TMPDIR");
    expect((await runBare(lake, ["doctor"], readOnly)).stdout).toContain("Name a writable folder in TMPDIR");
    expect((await runBare(lake, ["setup", "hudi", "--hudi-version", "0.15.0"])).stderr).toContain("XDG_DATA_HOME");
    await rm(`${project}/bin/temporal`);
    expect((await runBare(lake, ["run"])).stderr).toContain("Name a writable folder in XDG_CACHE_HOME");
  });
});

test("the package holds the SQL and the Python that it runs, and no tests or tools", async () => {
  const sourcesIn = async (folder: string, ending: string) =>
    (await readdir(packageFile(folder), { recursive: true })).filter((name) => name.endsWith(ending));
  expect(packed).toEqual(
    expect.arrayContaining([
      ...(await sourcesIn("sql", ".sql")).map((name) => `sql/${name}`),
      ...(await sourcesIn("lake", ".py")).map((name) => `dist/lake/${name}`),
      ...(await sourcesIn("lake", ".java")).map((name) => `dist/lake/${name}`),
    ]),
  );
  expect(packed.filter((path) => /^(dist\/)?(test|dev|bench|\.tools)\/|tsbuildinfo$/.test(path))).toEqual([]);
});

test("installing it brings no package that only the tests need", async () => {
  const { devDependencies } = JSON.parse(await readFile(packageFile("package.json"), "utf8"));
  // Temporal's own packages depend on Node's types.
  const names = Object.keys(devDependencies).filter((name) => name !== "@types/node");
  expect(names.filter((name) => existsSync(`${project}/node_modules/${name}`))).toEqual([]);
});

test("a user's program can import the client, with its types", async () => {
  const program = `
    import { compactSignal, type PartitionStatus } from "lakesoul-dredge";
    // @ts-expect-error If the types were missing, anything would pass for a status.
    const status: PartitionStatus = 1;
    export const name: string = compactSignal.name;`;
  await writeFile(`${project}/use.ts`, program);
  const flags = ["--strict", "--skipLibCheck", "--module", "nodenext", "use.ts"];
  await run(packageFile("node_modules/.bin/tsc"), flags, project);
  const use = 'console.log((await import("./use.js")).name)';
  expect(await run(process.execPath, ["--input-type=module", "-e", use], project)).toBe("compact\n");
});
