/** What the tests' HDFS and KDC need beyond Node and Python. `.ci/install` installs all of it. */
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readFile, rename, rm } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { packageFile } from "../../util/package-file.js";

export const run = promisify(execFile);
/** These JVMs live for a minute, too short for the optimising compiler to pay. */
export const JVM_FLAGS = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"];
/** For NODE_PATH. The package has to compile, so it stays out of node_modules. */
export const KERBEROS_MODULES = packageFile(".tools/kerberos/node_modules");
/** A KDC's programs are in sbin, which an ordinary user's PATH can lack. */
export const SYSTEM_PATH = [process.env.PATH, "/usr/sbin", "/sbin"].join(delimiter);

const SOURCE = packageFile("dev/hdfs/Cluster.java");
const COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies";

function absent(programs: string[]): string[] {
  return programs.filter((name) => !SYSTEM_PATH.split(delimiter).some((folder) => existsSync(join(folder, name))));
}

export function missingForHdfs(): string[] {
  return absent(["java", "javac", "mvn"]);
}

export function missingForKerberos(): string[] {
  const isBuilt = existsSync(join(KERBEROS_MODULES, "kerberos/build/Release/kerberos.node"));
  const programs = absent(["keytool", "krb5kdc", "kdb5_util", "kadmin.local", "kinit", "klist"]);
  return [...missingForHdfs(), ...programs, ...(isBuilt ? [] : ["the npm package kerberos"])];
}

/** Fetches the cluster's jars and compiles Cluster.java, unless that is done. Returns the class path. */
export function ensureHadoop(): Promise<string> {
  const pom = packageFile("dev/hdfs/pom.xml");
  return installOnce("hadoop", [pom, SOURCE], async (folder) => {
    await copyJars(pom, folder, "-DexcludeTransitive");
    await run("javac", ["-encoding", "UTF-8", "-proc:none", "-cp", `${folder}/*`, "-d", folder, SOURCE]);
  });
}

/** HttpFS is not among the shaded jars, and so needs a class path of its own. */
export function ensureHttpFs(): Promise<string> {
  const pom = packageFile("dev/hdfs/httpfs-pom.xml");
  return installOnce("httpfs", [pom], (folder) => copyJars(pom, folder, "-DincludeScope=runtime"));
}

async function copyJars(pom: string, folder: string, choice: string): Promise<void> {
  const flags = ["--quiet", "--batch-mode", choice, `-DoutputDirectory=${folder}`];
  const env = { MAVEN_OPTS: JVM_FLAGS.join(" "), ...process.env };
  await run("mvn", [...flags, "--file", pom, COPY_JARS], { env }).catch((error: Error & { stdout?: string }) => {
    throw new Error(`Maven could not fetch the jars of ${pom}.\n${error.stdout ?? error.message}`);
  });
}

/** The folder in `.tools/` is named after its sources, and appears only once it is whole. */
async function installOnce(name: string, sources: string[], fill: (folder: string) => Promise<void>): Promise<string> {
  const texts = await Promise.all(sources.map((file) => readFile(file, "utf8")));
  const version = createHash("sha256").update(texts.join("")).digest("hex").slice(0, 12);
  const published = packageFile(`.tools/${name}-${version}`);
  if (!existsSync(published)) {
    console.error(`Installing the jars of ${name} into .tools/. This happens once.`);
    await mkdir(packageFile(".tools"), { recursive: true });
    const draft = await mkdtemp(`${published}-`);
    try {
      await fill(draft);
      await rename(draft, published);
    } catch (error) {
      await rm(draft, { recursive: true, force: true });
      // Another process may have been faster.
      if (!existsSync(published)) throw error;
    }
  }
  return [published, `${published}/*`].join(delimiter);
}
