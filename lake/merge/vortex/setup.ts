/** Installs and checks Vortex support: a Python environment of its own, for the current user. */
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { chmod, mkdir, mkdtemp, readlink, rename, rm, symlink } from "node:fs/promises";
import { homedir } from "node:os";
import { basename, dirname, isAbsolute, join } from "node:path";
import { promisify } from "node:util";
import { messageOf, PermanentError } from "../../../util/errors.js";

const run = promisify(execFile);

/** Pinned, since LakeSoul's reader must understand what these write. The tests run the same versions. */
export const VORTEX_PACKAGES = ["vortex-data==0.95.0", "pyarrow==20.0.0"];
/** Vortex needs 3.11, and that pyarrow has no wheels past 3.13. */
const PYTHON_VERSIONS = ["3.11", "3.12", "3.13"];
const PROBE = "import pyarrow, vortex; vortex.open_readable; vortex.io.write_to; print(vortex.__version__)";
const PROBE_TIMEOUT_MS = 60_000;

/** A link to the environment in use. */
function environment(): string {
  const chosen = process.env.XDG_DATA_HOME;
  return join(chosen && isAbsolute(chosen) ? chosen : join(homedir(), ".local/share"), "dredge/vortex");
}

/** The Python that has Vortex. A `PermanentError` if there is none. */
export function vortexPython(): string {
  const python = process.env.DREDGE_VORTEX_PYTHON || join(environment(), "bin/python");
  if (python.includes("/") && !existsSync(python)) throw vortexMissing();
  return python;
}

export function vortexMissing(cause?: string): PermanentError {
  const chosen = process.env.DREDGE_VORTEX_PYTHON;
  const why = cause ? ` (${cause})` : "";
  return new PermanentError(
    chosen
      ? `DREDGE_VORTEX_PYTHON names ${chosen}, which cannot run Vortex${why}. Install ${VORTEX_PACKAGES.join(" and ")} there, or unset it and run \`dredge setup vortex\`.`
      : `Vortex support is not installed${why}. Run \`dredge setup vortex\` as the user of each worker.`,
  );
}

export async function checkVortex(): Promise<{ ok: boolean; detail: string }> {
  try {
    const python = vortexPython();
    return { ok: true, detail: `vortex-data ${await probe(python)}, run by ${python}` };
  } catch (error) {
    return { ok: false, detail: (error instanceof PermanentError ? error : vortexMissing(lastLine(error))).message };
  }
}

/** Returns the Python that now has Vortex. Safe to repeat, to interrupt, and to run beside a working service. */
export async function setupVortex(log: (line: string) => void): Promise<string> {
  const found = await checkVortex();
  if (process.env.DREDGE_VORTEX_PYTHON && !found.ok) throw new PermanentError(found.detail);
  const isPinned = found.detail.startsWith(`${VORTEX_PACKAGES[0]!.replace("==", " ")},`);
  if (found.ok && (isPinned || process.env.DREDGE_VORTEX_PYTHON)) {
    log(`Vortex support is in place: ${found.detail}.`);
    return vortexPython();
  }

  const base = await findPython();
  const link = environment();
  let folder: string | undefined;
  try {
    await mkdir(dirname(link), { recursive: true });
    folder = await mkdtemp(`${link}-`);
    log(`Installing ${VORTEX_PACKAGES.join(" and ")} into ${folder} (about 300 MB).`);
    await chmod(folder, 0o755);
    await run(base, ["-m", "venv", folder]);
    const python = join(folder, "bin/python");
    const flags = ["--quiet", "--disable-pip-version-check", "--only-binary=:all:"];
    await run(python, ["-m", "pip", "install", ...flags, ...VORTEX_PACKAGES]);
    await probe(python);
    const replaced = await readlink(link).catch(() => "");
    await symlink(basename(folder), `${folder}.link`);
    await rename(`${folder}.link`, link);
    folder = /^vortex-\w{6}$/.test(replaced) ? join(dirname(link), replaced) : undefined;
  } catch (error) {
    throw new PermanentError(
      `Could not install Vortex support into ${dirname(link)}. ${base} needs its venv module (on Debian: apt install ` +
        `python3-venv), pip needs to reach its registry, and XDG_DATA_HOME can name another folder.\n${messageOf(error)}`,
    );
  } finally {
    if (folder) await rm(folder, { recursive: true, force: true });
  }
  return vortexPython();
}

async function probe(python: string): Promise<string> {
  return (await run(python, ["-P", "-c", PROBE], { timeout: PROBE_TIMEOUT_MS })).stdout.trim();
}

async function findPython(): Promise<string> {
  const seen: string[] = [];
  for (const command of ["python3", ...PYTHON_VERSIONS.map((version) => `python${version}`)]) {
    const answer = await run(command, ["--version"]).catch(() => undefined);
    const version = /\d+\.\d+/.exec(answer?.stdout ?? "")?.[0];
    if (version && PYTHON_VERSIONS.includes(version)) return command;
    if (version) seen.push(`${command} is ${version}`);
  }
  throw new PermanentError(
    `Vortex support needs Python ${PYTHON_VERSIONS[0]} to ${PYTHON_VERSIONS.at(-1)} on the PATH, but ` +
      `${seen.join(", ") || "none was found"}. Install one, or name a Python that has vortex-data in DREDGE_VORTEX_PYTHON.`,
  );
}

function lastLine(error: unknown): string {
  return messageOf(error).trim().split("\n").at(-1)!;
}
