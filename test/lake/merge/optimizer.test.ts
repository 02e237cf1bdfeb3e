import { expect, test } from "vitest";
import { packageFile } from "../../../util/package-file.js";
import { startProcess } from "../../support/process.js";

test("V8 optimizes nothing during a short merge, and does again afterwards", async () => {
  const loop = "{ let sum = 0; for (let at = 0; at < 1000; at++) sum += at; return sum; }";
  const script = `
    import { withoutOptimizer } from ${JSON.stringify(packageFile("dist/lake/merge/process/optimizer.js"))};
    function during() ${loop}
    function afterwards() ${loop}
    await withoutOptimizer(async () => { for (let call = 0; call < 5000; call++) during(); });
    for (let call = 0; call < 5000; call++) afterwards();`;
  const flags = ["--trace-opt", "--no-concurrent-recompilation", "--input-type=module"];
  const { stdout, stderr } = await startProcess(process.execPath, [...flags, "--eval", script], {}).exited;
  const optimized = ["during", "afterwards"].filter((name) => new RegExp(`completed.*${name}.*TURBOFAN`).test(stdout));
  expect(optimized).toEqual(["afterwards"]);
  expect(stderr).toBe("");
});

test("the space for new objects stays small in a merge process", async () => {
  const script = (start: string) => `
    import { getHeapSpaceStatistics } from "node:v8";
    import { tuneCollector } from ${JSON.stringify(packageFile("dist/lake/merge/process/collector.js"))};
    ${start};
    globalThis.kept = Array.from({ length: 2e6 }, (_, at) => ({ at }));
    console.log(getHeapSpaceStatistics().find((space) => space.space_name === "new_space").space_size <= 8 << 20);`;
  const staysSmall = async (start: string) => {
    const flags = ["--input-type=module", "--eval", script(start)];
    const { stdout, stderr } = await startProcess(process.execPath, flags, {}).exited;
    return stdout + stderr;
  };
  expect(await staysSmall("tuneCollector()")).toBe("true\n");
  expect(await staysSmall("")).toBe("false\n");
});
