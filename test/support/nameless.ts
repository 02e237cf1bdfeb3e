import { spawnSync } from "node:child_process";

const UID = 54321;

/** Put before a command, this runs it as a uid that has no passwd entry, as `docker run --user` does. */
export const AS_NAMELESS_USER =
  process.getuid!() === 0
    ? ["setpriv", `--reuid=${UID}`, `--regid=${UID}`, "--clear-groups"]
    : ["unshare", `--map-user=${UID}`, `--map-group=${UID}`];

/** If not, it says so aloud, and in CI it fails. */
export function canBeNameless() {
  if (spawnSync(AS_NAMELESS_USER[0]!, [...AS_NAMELESS_USER.slice(1), "true"]).status === 0) return true;
  const reason = `The tests of a uid without a name need Linux, and "${AS_NAMELESS_USER.join(" ")}" to work.`;
  if (process.env.CI === "true") throw new Error(reason);
  process.stderr.write(`\nSKIPPED: ${reason}\n`);
  return false;
}
