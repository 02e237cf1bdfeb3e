import { mkdtemp, realpath, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished, TestRunner } from "vitest";

/** Runs the cleanup when the current test ends. In `beforeAll` there is none, and the caller cleans up in `afterAll`. */
export function whenTestEnds(cleanup: () => unknown) {
  if (TestRunner.getCurrentTest()) onTestFinished(async () => void (await cleanup()));
}

export async function newFolder() {
  const folder = await realpath(await mkdtemp(join(tmpdir(), "dredge-test-")));
  whenTestEnds(() => rm(folder, { recursive: true, force: true }));
  return folder;
}
