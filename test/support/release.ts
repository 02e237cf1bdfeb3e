import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, realpath, rename, rm } from "node:fs/promises";
import { promisify } from "node:util";
import { packageFile } from "../../util/package-file.js";

const run = promisify(execFile);

/** The commit of each earlier release. */
const RELEASES = { "0.1": "09240e3", "0.2": "e7a2e24" };
export type Release = keyof typeof RELEASES;

/** A checkout without history, such as an unpacked archive, cannot build an earlier release. */
export const hasReleases = await run("git", ["cat-file", "-e", RELEASES["0.1"]], { cwd: packageFile(".") }).then(
  () => true,
  () => false,
);

/** Builds a release from its commit, once, with the npm packages that it locked. Returns its program. */
export async function buildRelease(release: Release) {
  const commit = RELEASES[release];
  await mkdir(packageFile(".tools"), { recursive: true });
  const folder = `${await realpath(packageFile(".tools"))}/release-${commit}`;
  if (!existsSync(folder)) {
    const draft = await mkdtemp(`${folder}-`);
    const script = `git -C "$1" archive ${commit} | tar -x &&
      npm ci --include=dev --ignore-scripts --no-audit --no-fund --silent && npm run --silent build`;
    await run("sh", ["-c", script, "sh", packageFile(".")], { cwd: draft });
    await rename(draft, folder).catch(() => rm(draft, { recursive: true }));
  }
  return `${folder}/dist/cli/main.js`;
}
