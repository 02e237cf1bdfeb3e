import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { packageFile } from "../../../util/package-file.js";
import { newFolder } from "../../support/cleanup.js";
import { startProcess } from "../../support/process.js";

const CODE_CACHE = JSON.stringify(packageFile("dist/lake/merge/process/code-cache.js"));

async function node(...args: string[]) {
  const { stdout, stderr } = await startProcess(process.execPath, args, {}).exited;
  return stdout + stderr;
}

const evaluate = (code: string) =>
  node("--input-type=module", "--eval", `import * as cache from ${CODE_CACHE}; ${code}`);

test.each(["process/main", "parquet/spread/helper-main"])("%s starts from compiled code", async (program) => {
  const bundle = JSON.stringify(packageFile(`dist/lake/merge/${program}.cjs`));
  expect(await evaluate(`console.log(cache.loadBundle(${bundle}).isPrecompiled)`)).toBe("true\n");
});

test("compiled code is not used for another source or another Node, and is not needed", async () => {
  const folder = await newFolder();
  const bundle = `${folder}/program.cjs`;
  const launch = () => node(packageFile("dist/lake/merge/process/launcher.cjs"), bundle, "!");
  const source = (word: string) => `process.stdout.write("${word}" + process.argv[2]);`;
  writeFileSync(bundle, source("old"));
  expect(await launch()).toBe("old!");
  await evaluate(`cache.precompileBundle(${JSON.stringify(bundle)})`);
  expect(await launch()).toBe("old!");

  const other = JSON.stringify(`${folder}/other.cjs`);
  copyFileSync(bundle, `${folder}/other.cjs`);
  const compiled = readFileSync(`${bundle}.cache`, "latin1");
  writeFileSync(`${folder}/other.cjs.cache`, compiled.replace(/^v\d/, "v0"), "latin1");
  expect(await evaluate(`console.log(cache.loadBundle(${other}).isPrecompiled)`)).toBe("false\n");

  // Of the same length, which is all that V8 would look at.
  writeFileSync(bundle, source("new"));
  expect(await launch()).toBe("new!");
});
