import { cp, readFile, symlink } from "node:fs/promises";
import { expect, test } from "vitest";
import { packageFile } from "../../util/package-file.js";
import { newFolder } from "../support/cleanup.js";
import { startProcess } from "../support/process.js";

test("what .dockerignore lets into the image is enough to build Dredge", async () => {
  const folder = await newFolder();
  const allowed = (await readFile(packageFile(".dockerignore"), "utf8")).match(/(?<=^!).*/gm)!;
  const names = allowed.flatMap((name) =>
    name === "tsconfig*.json" ? ["tsconfig.json", "tsconfig.build.json"] : name,
  );
  // With dist/, the compilers have less to do. They still need every source.
  for (const name of [...names, "dist"]) {
    await cp(packageFile(name), `${folder}/${name}`, { recursive: true, preserveTimestamps: true });
  }
  await symlink(packageFile("node_modules"), `${folder}/node_modules`);
  const { code, stdout, stderr } = await startProcess("npm", ["run", "build"], { cwd: folder }).exited;
  expect(code, stdout + stderr).toBe(0);
}, 300_000);
