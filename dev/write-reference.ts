import { writeFileSync } from "node:fs";
import { packageFile } from "../util/package-file.js";
import { REFERENCE_PAGES } from "./reference.js";

for (const [path, make] of Object.entries(REFERENCE_PAGES)) writeFileSync(packageFile(path), `${make()}\n`);
