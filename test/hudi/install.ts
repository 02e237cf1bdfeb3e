import type { TestProject } from "vitest/node";
import { javaProblem } from "../../formats/hudi/engine/install.js";
import { install } from "./peer.js";

declare module "vitest" {
  interface ProvidedContext {
    hasJava: boolean;
  }
}

/** The global setup: Spark and the bundles, into `.tools/hudi`. */
export default async function installSpark(project: TestProject) {
  const problem = await javaProblem(process.env);
  project.provide("hasJava", !problem);
  if (problem && process.env.CI === "true") throw new Error(problem);
  if (problem) console.warn(`SKIPPING every test that runs Hudi on Spark. ${problem}`);
  else for (const release of ["0.15.0", "1.0.2", "1.2.0"]) await install(release, true);
}
