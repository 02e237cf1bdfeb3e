import { packageFile } from "../../activities/package-file.js";

export const WORKFLOW_BUNDLE = packageFile("dist/workflow-bundle.js");
