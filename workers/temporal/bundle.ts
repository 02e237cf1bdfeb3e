import { packageFile } from "../../util/package-file.js";

export const WORKFLOW_BUNDLE = packageFile("dist/workflow-bundle.js");
