import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { describe, expect, test, vi } from "vitest";
import type { Progress } from "../../../lake/merge/merger.js";
import { createMerger, type MergerSettings } from "../../../lake/merge/process-pool.js";
import { Admission } from "../../../lake/merge/process/admission.js";
import { newScratchPath } from "../../../lake/merge/process/scratch.js";
import { PermanentError } from "../../../util/errors.js";
import { packageFile } from "../../../util/package-file.js";
import { newFolder, whenTestEnds } from "../../support/cleanup.js";
import { isAlive, startProcess } from "../../support/process.js";
import { until } from "../../support/wait.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();

function newMerger(settings: Partial<MergerSettings> = {}) {
  const merger = createMerger({ storage: {}, slots: 1, memoryBudget: 1 << 30, ...settings });
  whenTestEnds(() => merger.close().then(vi.unstubAllEnvs));
  return merger;
}

function processes(): { pid: number; parent: number; group: number; command: string }[] {
  const lines = execFileSync("ps", ["-A", "-ww", "-o", "pid=,ppid=,pgid=,args="], { encoding: "utf8" }).split("\n");
  return lines.map((line) => {
    const [pid, parent, group, ...command] = line.trim().split(/\s+/);
    return { pid: Number(pid), parent: Number(parent), group: Number(group), command: command.join(" ") };
  });
}

const mergeProcesses = (owner = process.pid) =>
  processes().filter(({ parent, command }) => parent === owner && command.includes("merge/process/main.cjs"));
const onlyProcess = () => {
  expect(mergeProcesses()).toHaveLength(1);
  return mergeProcesses()[0]!.pid;
};

const small = () => bench.py(`bucket({"k": pa.int64()}, ["k"], [write({"k": [1, 2]}), write({"k": [2, 3]})])`);
/** Takes many seconds, and writes from the start. */
const endless = (files = 60) =>
  bench.py(`
    many = write({"v": pa.ListArray.from_arrays(np.arange(500_001), np.zeros(500_000, int))}, use_dictionary=False) # for a slow cast
    bucket({"v": pa.list_(pa.string())}, [], [many] * ${files})`);

test("one process serves job after job, holds no secret in its arguments, and ends when idle", async () => {
  const merger = newMerger({ idleTimeoutMs: 1500, storage: { secretKey: "hunter2" } });
  const bucket = await small();
  const reports: Progress[] = [];
  await merger.merge(bench.request(bucket), { onProgress: (progress) => reports.push(progress) });
  const pid = onlyProcess();
  expect(mergeProcesses()[0]!.command).not.toContain("hunter2");
  expect(await merger.inspect(bucket.inputs)).toMatchObject([{ rows: 2, columns: ["k"] }, { rows: 2 }]);
  expect(onlyProcess()).toBe(pid);
  expect(reports.at(-1)).toEqual({ rowsDone: 4, rowsTotal: 4 });
  await until("the idle process has ended", async () => !(await isAlive(pid)));
  await expect(merger.merge(bench.request(bucket))).resolves.toMatchObject({ rowsOut: 3 });
});

test("a pool that is kept ready has a process waiting, past its idle time and after a crash", async () => {
  const merger = newMerger({ idleTimeoutMs: 1 });
  merger.keepReady();
  const pid = await until("a process waits", () => mergeProcesses()[0]?.pid);
  await merger.merge(bench.request(await small()));
  const request = bench.request(await endless());
  const failed = merger.merge(request).catch(() => {});
  await until("the output has been started", () => existsSync(request.output));
  expect(onlyProcess()).toBe(pid);
  process.kill(pid, "SIGKILL");
  await failed;
  await until("another waits", () => mergeProcesses().some((other) => other.pid !== pid));
});

describe("a job that is cut off leaves no output, and the next one runs", () => {
  test.each<[string, (pid: number, job: AbortController) => unknown, RegExp]>([
    ["aborted", (_, job) => job.abort(new Error("no longer wanted")), /no longer wanted/],
    ["killed, as for lack of memory", (pid) => process.kill(pid, "SIGKILL"), /SIGKILL.*out of memory/],
    ["crashed", (pid) => process.kill(pid, "SIGABRT"), /SIGABRT/],
    ["hung", (pid) => process.kill(pid, "SIGSTOP"), /no progress/],
  ])("%s", async (how, cutOff, message) => {
    const merger = newMerger({ stallTimeoutMs: how === "hung" ? 4000 : undefined });
    const [request, next] = [bench.request(await endless()), bench.request(await small())];
    const job = new AbortController();
    const failed = merger.merge(request, { signal: job.signal }).catch((error) => error);
    const queued = merger.merge(next);
    await until("the output has been started", () => existsSync(request.output));
    const pid = onlyProcess();
    cutOff(pid, job);
    expect((await failed).message).toMatch(message);
    expect(await failed).not.toBeInstanceOf(PermanentError);
    expect(existsSync(request.output)).toBe(false);
    expect(await isAlive(pid)).toBe(false);
    await expect(queued).resolves.toMatchObject({ rowsOut: 3 });
  });
});

test("closing stops running and waiting jobs, and leaves no process", async () => {
  const merger = newMerger();
  const request = bench.request(await endless());
  const jobs = Promise.allSettled([merger.merge(request), merger.inspect(request.inputs)]);
  await until("the output has been started", () => existsSync(request.output));
  await merger.close();
  expect((await jobs).map(({ status }) => status)).toEqual(["rejected", "rejected"]);
  expect(existsSync(request.output)).toBe(false);
  expect(mergeProcesses()).toEqual([]);
  await expect(merger.inspect(request.inputs)).rejects.toThrow("shutting down");
});

describe("in a service of its own", () => {
  async function service(code: string, TMPDIR = bench.folder) {
    const script = `${await newFolder()}/service.mjs`;
    await writeFile(
      script,
      `import { createMerger } from ${JSON.stringify(packageFile("dist/lake/merge/process-pool.js"))};
       const merger = createMerger({ storage: {}, slots: 1, memoryBudget: 0 });
       ${code}`,
    );
    const running = startProcess(process.execPath, [script], { env: { ...process.env, TMPDIR } });
    whenTestEnds(() => running.stop("SIGKILL"));
    return running;
  }

  test("kill -9 ends a stuck merge process and its converter, and removes its temporary files", async () => {
    const temporary = await newFolder();
    const bucket = await endless(70);
    bucket.inputs[0] = await bench.py(`native({"v": [[1]]}, "vortex")`);
    const running = await service(`await merger.merge(${JSON.stringify(bench.request(bucket))});`, temporary);
    await until("a pass writes", () => readdirSync(temporary, { recursive: true }).length > 1);
    const { pid } = mergeProcesses(running.pid)[0]!;
    const group = processes().filter(({ group }) => group === pid);
    expect(group.some(({ command }) => command.includes("converter.py"))).toBe(true);
    process.kill(pid, "SIGSTOP");
    await running.stop("SIGKILL");
    for (const member of group) await until(`${member.command} has ended`, async () => !(await isAlive(member.pid)));
    expect(readdirSync(temporary)).toEqual([]);
  });

  test("Ctrl-C and SIGTERM leave a merge to finish, and an idle process keeps nothing running", async () => {
    const request = bench.request(await endless(4));
    const running = await service(`
      process.on("SIGINT", () => {});
      console.log((await merger.merge(${JSON.stringify(request)})).rowsOut);`);
    await until("the output has been started", () => existsSync(request.output));
    for (const { pid } of mergeProcesses(running.pid)) process.kill(-pid, "SIGTERM");
    expect(await running.pressCtrlC()).toMatchObject({ code: 0, stdout: "2000000\n" });
  });
});

test("temporary files that a dead service left are removed, and a live one's are not", async () => {
  const temporary = await newFolder();
  vi.stubEnv("TMPDIR", temporary);
  const live = newScratchPath();
  const gone = startProcess("true", [], {});
  await gone.exited;
  for (const folder of [live, live.replace(`-${process.pid}-`, `-${gone.pid}-`)]) await mkdir(folder);
  const { table, inputs } = await small();
  await newMerger().merge(bench.request({ table, inputs: Array(70).fill(inputs[0]) }));
  expect(readdirSync(temporary)).toEqual([basename(live)]);
});

test.runIf(process.platform === "linux")("Linux ends a merge first when memory runs out", async () => {
  await newMerger().inspect((await small()).inputs);
  expect(readFileSync(`/proc/${onlyProcess()}/oom_score_adj`, "utf8")).toBe("1000\n");
});

describe("admission", () => {
  const never = new AbortController().signal;
  const isPending = async (promise: Promise<unknown>) =>
    Promise.race([promise.then(() => false), new Promise((resolve) => setImmediate(resolve, true))]);

  test.each([
    ["slots", 2, 100],
    ["memory", 9, 25],
  ])("a job waits for %s", async (_, slots, budget) => {
    const admission = new Admission(slots, budget);
    const [first] = [await admission.enter(10, never), await admission.enter(10, never)];
    const third = admission.enter(10, never);
    expect(await isPending(third)).toBe(true);
    first.release();
    expect(await isPending(third)).toBe(false);
  });

  test("one job always may run, even when all wait to grow, and they go before new ones", async () => {
    const admission = new Admission(9, 30);
    const [first, second] = [await admission.enter(10, never), await admission.enter(10, never)];
    const firstGrown = first.grow(99);
    const newcomer = admission.enter(10, never);
    expect(await isPending(firstGrown)).toBe(true);
    expect(await isPending(newcomer)).toBe(true);
    const secondGrown = second.grow(99);
    expect(await isPending(firstGrown)).toBe(false);
    expect(await isPending(secondGrown)).toBe(true);
    first.release();
    expect(await isPending(secondGrown)).toBe(false);
    expect(await isPending(newcomer)).toBe(true);
    second.release();
    expect(await isPending(newcomer)).toBe(false);
  });

  test("a job is charged what it really holds, and one that gives up leaves the queue", async () => {
    const admission = new Admission(9, 30);
    (await admission.enter(10, never)).observe(25);
    const impatient = new AbortController();
    const [large, tiny] = [admission.enter(10, impatient.signal), admission.enter(5, never)];
    expect(await isPending(tiny)).toBe(true);
    impatient.abort(new Error("gave up"));
    await expect(large).rejects.toThrow("gave up");
    expect(await isPending(tiny)).toBe(false);
  });
});
