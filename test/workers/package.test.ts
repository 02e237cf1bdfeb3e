import { existsSync } from "node:fs";
import { readdir, readFile, rm, writeFile } from "node:fs/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { packageFile } from "../../lake/package-file.js";
import { newFolder } from "../support/cleanup.js";
import { newLake } from "../support/lake.js";
import { startProcess } from "../support/process.js";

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

test("the package holds the SQL and the Python that it runs, and no tests or tools", async () => {
  const sourcesIn = async (folder: string, ending: string) =>
    (await readdir(packageFile(folder), { recursive: true })).filter((name) => name.endsWith(ending));
  expect(packed).toEqual(
    expect.arrayContaining([
      ...(await sourcesIn("sql", ".sql")).map((name) => `sql/${name}`),
      ...(await sourcesIn("lake", ".py")).map((name) => `dist/lake/${name}`),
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
