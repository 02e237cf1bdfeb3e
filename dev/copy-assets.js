// Copies the Python and Java sources that the product runs to their places in dist/.
import { cpSync, readFileSync, statSync } from "node:fs";

const { include } = JSON.parse(readFileSync("tsconfig.build.json", "utf8"));
const filter = (path) => statSync(path).isDirectory() || /\.(py|java)$/.test(path);
for (const folder of include) cpSync(folder, `dist/${folder}`, { recursive: true, filter });
