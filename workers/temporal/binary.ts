import { execFile } from "node:child_process";
import { constants } from "node:fs";
import { access, readdir, stat } from "node:fs/promises";
import { homedir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { promisify } from "node:util";
import { PermanentError } from "../../util/errors.js";
import { requireWritable } from "../../util/folders.js";
import { packageFile } from "../../util/package-file.js";

const DOWNLOAD_TIMEOUT_MS = 300_000;

/** Temporal's command-line program, which holds its development server. */
export async function findTemporal(env: NodeJS.ProcessEnv): Promise<string> {
  return (await locateTemporal(env)) ?? download(cacheFolder(env));
}

function cacheFolder(env: NodeJS.ProcessEnv): string {
  return join(env.XDG_CACHE_HOME || join(homedir(), ".cache"), "dredge", "temporal");
}

/** Undefined when it would have to be downloaded. */
export async function locateTemporal(env: NodeJS.ProcessEnv): Promise<string | undefined> {
  const chosen = env.DREDGE_TEMPORAL_BIN;
  if (chosen) {
    if (await isProgram(chosen)) return resolve(chosen);
    throw new PermanentError(
      `DREDGE_TEMPORAL_BIN is ${chosen}, which is not a program. Point it at Temporal's CLI, or unset it.`,
    );
  }
  for (const folder of [...(env.PATH ?? "").split(delimiter).filter(Boolean), packageFile(".tools/bin")]) {
    const candidate = resolve(folder, "temporal");
    if (await isProgram(candidate)) return candidate;
  }
  return findDownloaded(cacheFolder(env));
}

async function findDownloaded(cache: string): Promise<string | undefined> {
  const names = await readdir(cache).catch(() => []);
  for (const name of names.sort().reverse()) {
    if (!name.endsWith(".downloading") && (await isProgram(join(cache, name)))) return join(cache, name);
  }
  return undefined;
}

/** In a process of its own, since the SDK's download needs its Runtime, which can be set up only once in ours. */
async function download(cache: string): Promise<string> {
  let why = "it left no program behind";
  try {
    await requireWritable(cache, "XDG_CACHE_HOME");
    await promisify(execFile)(process.execPath, [packageFile("dist/workers/temporal/download.js"), cache], {
      timeout: DOWNLOAD_TIMEOUT_MS,
      killSignal: "SIGKILL",
    });
  } catch (error) {
    const { stderr, killed, message } = error as Error & { stderr?: string; killed?: boolean };
    why = killed ? "it took too long" : (stderr?.trim().split("\n").at(-1) ?? message);
  }
  const program = await findDownloaded(cache);
  if (program) return program;
  throw new PermanentError(
    `Dredge needs Temporal, found no \`temporal\` on PATH, and could not download it (${why}). ` +
      "Install Temporal's CLI (https://docs.temporal.io/cli), or name it in DREDGE_TEMPORAL_BIN, " +
      "or set TEMPORAL_ADDRESS to a server that is running.",
  );
}

async function isProgram(path: string): Promise<boolean> {
  try {
    await access(path, constants.X_OK);
    return (await stat(path)).isFile();
  } catch {
    return false;
  }
}
