/** A step of the build, so that no worker has to run a bundler when it starts. */
import { readdir, stat, writeFile } from "node:fs/promises";
import { packageFile } from "../activities/package-file.js";
import { WORKFLOW_BUNDLE } from "./temporal/bundle.js";

const modifiedAt = async (path: string): Promise<number> => (await stat(path).catch(() => undefined))?.mtimeMs ?? 0;

const folder = packageFile("dist/workflows/");
const sources = [
  ...(await readdir(folder, { recursive: true })).map((name) => folder + name),
  packageFile("package-lock.json"),
];
if ((await modifiedAt(WORKFLOW_BUNDLE)) <= Math.max(...(await Promise.all(sources.map(modifiedAt))))) {
  const { bundleWorkflowCode, DefaultLogger } = await import("@temporalio/worker");
  const { code } = await bundleWorkflowCode({ workflowsPath: `${folder}index.js`, logger: new DefaultLogger("ERROR") });
  await writeFile(WORKFLOW_BUNDLE, code);
}
