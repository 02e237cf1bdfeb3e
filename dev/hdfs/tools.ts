/** What the tests' HDFS and KDC need beyond Node and Python. `.ci/install-hdfs` installs all of it. */
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readFile, rename, rm } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { packageFile } from "../../lake/package-file.js";

export const run = promisify(execFile);
/** These JVMs live for a minute, too short for the optimising compiler to pay. */
export const JVM_FLAGS = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"];
/** For NODE_PATH. The package has to compile, so it stays out of node_modules. */
export const KERBEROS_MODULES = packageFile(".tools/kerberos/node_modules");
/** A KDC's programs are in sbin, which an ordinary user's PATH can lack. */
export const SYSTEM_PATH = [process.env.PATH, "/usr/sbin", "/sbin"].join(delimiter);

const POM = packageFile("dev/hdfs/pom.xml");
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

/** Fetches Hadoop's jars and compiles Cluster.java into `.tools/`, unless they are there. Returns the class path. */
export async function ensureHadoop(): Promise<string> {
  const sources = await Promise.all([POM, SOURCE].map((file) => readFile(file, "utf8")));
  const version = createHash("sha256").update(sources.join("")).digest("hex").slice(0, 12);
  const published = packageFile(`.tools/hadoop-${version}`);
  if (!existsSync(published)) {
    console.error("Installing Hadoop's jars into .tools/. This happens once.");
    await mkdir(packageFile(".tools"), { recursive: true });
    const draft = await mkdtemp(`${published}-`);
    try {
      const flags = ["--quiet", "--batch-mode", "-DexcludeTransitive", `-DoutputDirectory=${draft}`];
      await run("mvn", [...flags, "--file", POM, COPY_JARS]);
      await run("javac", ["-encoding", "UTF-8", "-proc:none", "-cp", `${draft}/*`, "-d", draft, SOURCE]);
      await rename(draft, published);
    } catch (error) {
      await rm(draft, { recursive: true, force: true });
      // Another process may have been faster.
      if (!existsSync(published)) throw error;
    }
  }
  return [published, `${published}/*`].join(delimiter);
}
