import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, realpath, rename, rm } from "node:fs/promises";
import { promisify } from "node:util";
import { packageFile } from "../../lake/package-file.js";

const run = promisify(execFile);
const COMMIT_OF_0_1 = "09240e3";

/** A checkout without history, such as an unpacked archive, cannot build an earlier release. */
export const hasRelease = await run("git", ["cat-file", "-e", COMMIT_OF_0_1], { cwd: packageFile(".") }).then(
  () => true,
  () => false,
);

/** Builds Dredge 0.1 from its commit, once, with today's npm packages. Returns its program. */
export async function buildRelease() {
  await mkdir(packageFile(".tools"), { recursive: true });
  const folder = `${await realpath(packageFile(".tools"))}/dredge-${COMMIT_OF_0_1}`;
  if (!existsSync(folder)) {
    const draft = await mkdtemp(`${folder}-`);
    const script = `git -C "$1" archive ${COMMIT_OF_0_1} | tar -x && ln -s "$1/node_modules" . && node kernel/build.mjs &&
      node_modules/.bin/tsc -p tsconfig.build.json --noCheck --declaration false && node dist/workers/bundle-workflows.js &&
      rm node_modules`;
    await run("sh", ["-c", script, "sh", packageFile(".")], { cwd: draft });
    await rename(draft, folder).catch(() => rm(draft, { recursive: true }));
  }
  return `${folder}/dist/cli/main.js`;
}
