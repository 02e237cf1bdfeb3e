/** A local Spark and Hudi's bundles, for the current user. Each part appears by a rename, so it is whole or absent. */
import { execFile } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { mkdtemp, readdir, rename, rm, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { promisify } from "node:util";
import { tableVersionOf } from "../../../policy/engine-keys.js";
import { messageOf, PermanentError, UsageError } from "../../../util/errors.js";
import { requireWritable } from "../../../util/folders.js";

const run = promisify(execFile);

const SPARK = "3.5.10";
const BUNDLE = "hudi-spark3.5-bundle_2.12";
/** The client that matches the Hadoop inside that Spark. */
const S3_CLIENT = ["org.apache.hadoop:hadoop-aws:3.3.4", "com.amazonaws:aws-java-sdk-bundle:1.12.262"];
const MAVEN_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy";

export interface Installation {
  folder: string;
  sparkHome?: string;
  /** By release of Hudi, oldest first. */
  bundles: Map<string, string>;
  s3Jars?: string[];
}

export const OLDER_RELEASE =
  'Hudi 0.14 has no bundle for the local Spark 3.5. Either run "dredge setup hudi --hudi-version 0.15.0", which ' +
  "writes the same table version, and leave dredge.hudi.version unset; or name your own Spark 3.4 in " +
  "DREDGE_SPARK_SUBMIT, with the writer's bundle in spark.jars.";

export function hasLocalBundle(release: string): boolean {
  return !release.startsWith("0.14.");
}

function jarName(artifact: string): string {
  return `${artifact.split(":").slice(1).join("-")}.jar`;
}

/** A folder that this user cannot read holds nothing for it. */
function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

export function findInstallation(env: NodeJS.ProcessEnv): Installation {
  const data = env.XDG_DATA_HOME && isAbsolute(env.XDG_DATA_HOME) ? env.XDG_DATA_HOME : join(homedir(), ".local/share");
  const folder = join(data, "dredge/hudi");
  const names = namesIn(folder);
  const releases = names
    .filter((name) => name.startsWith(`${BUNDLE}-`) && name.endsWith(".jar"))
    .map((name) => name.slice(BUNDLE.length + 1, -".jar".length))
    .sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const s3Jars = S3_CLIENT.map((artifact) => join(folder, jarName(artifact)));
  return {
    folder,
    sparkHome: names.includes(`spark-${SPARK}`) ? join(folder, `spark-${SPARK}`) : undefined,
    bundles: new Map(releases.map((release) => [release, join(folder, `${BUNDLE}-${release}.jar`)])),
    s3Jars: s3Jars.every((jar) => existsSync(jar)) ? s3Jars : undefined,
  };
}

/** Why this machine cannot run the local Spark. */
export async function javaProblem(env: NodeJS.ProcessEnv): Promise<string | undefined> {
  const java = env.JAVA_HOME ? join(env.JAVA_HOME, "bin/java") : "java";
  const answer = await run(java, ["-version"], { env }).catch(() => undefined);
  const major = /version "(?:1\.)?(\d+)/.exec(answer?.stderr ?? "")?.[1];
  if (major && ["8", "11", "17"].includes(major)) return undefined;
  const found = major ? `${java} is Java ${major}` : `${java} does not run`;
  return `Spark 3.5 needs Java 8, 11 or 17, but ${found}. Install one, and name it in JAVA_HOME.`;
}

function failure(what: string, error: unknown): PermanentError {
  const { stdout = "", stderr = "" } = error as { stdout?: string; stderr?: string };
  const lines = `${stdout}\n${stderr}`.split("\n").filter((line) => /error|exception|no module/i.test(line));
  // A mirror's address can hold its password.
  const said = (lines[0] ?? messageOf(error)).replaceAll(/\/\/[^/\s]*@/g, "//");
  return new PermanentError(`Could not install ${what}.\n${said}`);
}

async function installSpark(scratch: string, home: string, env: NodeJS.ProcessEnv): Promise<void> {
  const flags = ["--quiet", "--disable-pip-version-check", "--no-compile", "--no-deps", "--target", scratch];
  await run("python3", ["-m", "pip", "install", ...flags, `pyspark==${SPARK}`], { env }).catch((error: unknown) => {
    throw failure("Spark. It needs python3 with pip, which must reach its registry", error);
  });
  await rename(join(scratch, "pyspark"), home).catch((error: unknown) => {
    // Another setup was quicker.
    if (!existsSync(home)) throw error;
  });
}

/** By Maven, which knows the user's mirror. Without Maven, by the resolver inside Spark. Returns the file. */
async function fetchJar(artifact: string, scratch: string, home: string, env: NodeJS.ProcessEnv): Promise<string> {
  const copy = ["--quiet", "--batch-mode", "--strict-checksums", MAVEN_COPY, `-Dartifact=${artifact}`];
  try {
    await run("mvn", [...copy, `-DoutputDirectory=${scratch}`], { env, cwd: scratch });
    return join(scratch, jarName(artifact));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ENOENT") throw error;
  }
  const nothing = join(scratch, "nothing.py");
  await writeFile(nothing, "");
  const resolve = ["--packages", artifact, "--conf", `spark.jars.ivy=${scratch}`, nothing];
  await run(join(home, "bin/spark-submit"), resolve, { env: { ...env, SPARK_HOME: home } });
  const names = await readdir(join(scratch, "jars"));
  return join(scratch, "jars", names.find((name) => name.endsWith(jarName(artifact))) ?? jarName(artifact));
}

/** Safe to repeat, to interrupt, and to run beside a working service. */
export async function setupHudi(
  { release, s3 }: { release: string; s3?: boolean },
  env: NodeJS.ProcessEnv,
  say: (line: string) => void,
): Promise<Installation> {
  if (!tableVersionOf(release)) {
    throw new UsageError(`--hudi-version takes the writer's release, from 0.15.0 to 1.2.x, such as 0.15.0.`);
  }
  if (!hasLocalBundle(release)) throw new PermanentError(OLDER_RELEASE);
  const { folder, sparkHome } = findInstallation(env);
  const home = join(folder, `spark-${SPARK}`);
  await requireWritable(folder, "XDG_DATA_HOME");
  const problem = await javaProblem(env);
  if (problem) throw new PermanentError(problem);
  const scratch = await mkdtemp(join(folder, "unfinished-"));
  try {
    if (!sparkHome) {
      say(`Installing Spark ${SPARK} into ${folder} (about 350 MB).`);
      await installSpark(scratch, home, env);
    }
    for (const artifact of [`org.apache.hudi:${BUNDLE}:${release}`, ...(s3 ? S3_CLIENT : [])]) {
      const target = join(folder, jarName(artifact));
      if (existsSync(target)) continue;
      say(`Fetching ${artifact}.`);
      const fetched = await fetchJar(artifact, scratch, home, env).catch((error: unknown) => {
        throw failure(`${artifact}. Check that it exists, and that Maven reaches its repository`, error);
      });
      await rename(fetched, target);
    }
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
  return findInstallation(env);
}
