// Installs the npm packages if a fresh clone lacks them. It is plain JavaScript, since nothing else can run yet.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const { dependencies, devDependencies } = JSON.parse(readFileSync("package.json", "utf8"));
const names = Object.keys({ ...dependencies, ...devDependencies });
// npm writes that lock file last, so an interrupted install has none.
const needed = [".package-lock.json", ...names.map((name) => `${name}/package.json`)];
// `npm install --global` of a git URL hands that flag down to the build, whose own tools must stay in the clone.
const flags = ["--global=false", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"];

// Otherwise npm links the global package to its temporary clone, which it then removes.
const { npm_config_global: isGlobal, npm_config_install_links: copies } = process.env;
if (isGlobal === "true" && copies !== "true" && /git-clone\w+$/.test(process.cwd())) {
  console.error("To install Dredge globally from a git URL, add --install-links to npm's flags.");
  process.exit(1);
}

if (!needed.every((file) => existsSync(`node_modules/${file}`))) {
  const { status } = spawnSync("npm", ["ci", "--prefix", process.cwd(), ...flags], { stdio: "inherit" });
  process.exit(status ?? 1);
}
