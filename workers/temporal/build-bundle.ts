/** A step of the build, so that no worker has to run a bundler when it starts. */
import { readdir, stat, writeFile } from "node:fs/promises";
import { packageFile } from "../../util/package-file.js";
import { WORKFLOW_BUNDLE } from "./bundle.js";

const modifiedAt = async (path: string): Promise<number> => (await stat(path).catch(() => undefined))?.mtimeMs ?? 0;

const folder = packageFile("dist/workflows/");
const filesIn = async (root: string): Promise<string[]> =>
  (await readdir(root, { recursive: true })).map((name) => root + name);
const sources = [
  ...(await filesIn(folder)),
  ...(await filesIn(packageFile("dist/policy/"))),
  ...(await filesIn(packageFile("dist/util/"))),
  packageFile("package-lock.json"),
];
if ((await modifiedAt(WORKFLOW_BUNDLE)) <= Math.max(...(await Promise.all(sources.map(modifiedAt))))) {
  const { bundleWorkflowCode, DefaultLogger } = await import("@temporalio/worker");
  const { code } = await bundleWorkflowCode({ workflowsPath: `${folder}index.js`, logger: new DefaultLogger("ERROR") });
  await writeFile(WORKFLOW_BUNDLE, code);
}
