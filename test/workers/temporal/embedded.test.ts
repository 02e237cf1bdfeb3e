import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { type AddressInfo, createServer } from "node:net";
import { afterEach, expect, test, vi } from "vitest";
import { packageFile } from "../../../util/package-file.js";
import { ensureTools } from "../../../dev/tools.js";
import { startEmbeddedTemporal } from "../../../workers/temporal/embedded.js";
import { findTemporal } from "../../../workers/temporal/binary.js";
import { newFolder, whenTestEnds } from "../../support/cleanup.js";
import { isAlive, startProcess } from "../../support/process.js";
import { newTemporal } from "../../support/temporal.js";
import { until } from "../../support/wait.js";

afterEach(() => vi.unstubAllEnvs());

async function script(name: string, body: string) {
  const folder = await newFolder();
  await writeFile(`${folder}/${name}`, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return { folder, file: `${folder}/${name}` };
}

test("two servers that start at once each get ports, a Web UI and their search attributes", async () => {
  const servers = await Promise.all(["One", "Two"].map((name) => newTemporal({ ui: true, searchAttributes: [name] })));
  expect(new Set(servers.flatMap(({ address, uiUrl }) => [address, uiUrl])).size).toBe(4);
  expect(await servers[0]!.client.workflow.count("One = 'x'")).toMatchObject({ count: 0 });
  expect(await servers[1]!.client.workflow.count("Two = 'x'")).toMatchObject({ count: 0 });
  for (const { uiUrl } of servers) await until("the Web UI answers", async () => (await fetch(uiUrl!)).ok);
});

test("comes back empty at the same address", async () => {
  const temporal = await newTemporal();
  const handle = await temporal.client.workflow.start("any", { workflowId: "w", taskQueue: "q" });
  await temporal.restartEmpty();
  await expect(handle.describe()).rejects.toThrow(/not found/i);
});

test("does not hear the terminal's Ctrl-C, and dies when its parent is killed", async () => {
  const source = `
    import { Client, Connection } from "@temporalio/client";
    import { startEmbeddedTemporal } from "./dist/workers/temporal/embedded.js";
    const { pid, address } = await startEmbeddedTemporal({ ui: false });
    process.on("SIGINT", async () => {
      await new Client({ connection: await Connection.connect({ address }) }).workflow.count();
      console.log("still serving");
    });
    console.log("pid " + pid);`;
  const env = { DREDGE_TEMPORAL_BIN: (await ensureTools()).temporal };
  const parent = startProcess(process.execPath, ["--input-type=module", "-e", source], { cwd: packageFile("."), env });
  whenTestEnds(() => parent.stop("SIGKILL"));
  const pid = Number(await until("the server is up", () => /pid (\d+)\n/.exec(parent.output())?.[1]));

  void parent.pressCtrlC();
  await until("the parent has used the server", () => parent.output().includes("still serving"));
  expect(await isAlive(pid)).toBe(true);
  await parent.stop("SIGKILL");
  await until("the server has gone", async () => !(await isAlive(pid)));
});

test("refuses a port that was asked for and is taken", async () => {
  const holder = createServer().listen(0, "127.0.0.1");
  await once(holder, "listening");
  whenTestEnds(() => holder.close());
  const { port } = holder.address() as AddressInfo;
  await expect(newTemporal({ port })).rejects.toThrow(`cannot listen on port ${port}`);
});

test("a program that fails is quoted, with the fixes", async () => {
  vi.stubEnv("DREDGE_TEMPORAL_BIN", (await script("temporal", "echo out of luck >&2; exit 3")).file);
  await expect(startEmbeddedTemporal({ ui: false })).rejects.toThrow(/out of luck\n.*TEMPORAL_ADDRESS/);
});

test("looks in DREDGE_TEMPORAL_BIN, then on PATH, then in the checkout", async () => {
  await ensureTools();
  const [named, onPath] = [await script("named", ""), await script("temporal", "")];
  expect(await findTemporal({ DREDGE_TEMPORAL_BIN: named.file, PATH: onPath.folder })).toBe(named.file);
  expect(await findTemporal({ PATH: `${named.folder}:${onPath.folder}` })).toBe(onPath.file);
  expect(await findTemporal({ PATH: named.folder })).toBe(packageFile(".tools/bin/temporal"));
  await expect(findTemporal({ DREDGE_TEMPORAL_BIN: named.folder })).rejects.toThrow(/is not a program/);
});
