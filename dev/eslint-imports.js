// An ESLint rule: imports follow the arrows of docs/design.md, and no file is in a cycle. Imports of types count too,
// which is why no stock rule serves: a reader has to follow those as well.
import { existsSync, readFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import ts from "typescript";

const ROOT = resolve(import.meta.dirname, "..");
/** A folder may import from those after it. */
const ARROWS = [
  "cli",
  "workers",
  "client",
  "workflows",
  "activities",
  "operations",
  "formats",
  "lake",
  "policy",
  "util",
];

const folderOf = (file) => relative(ROOT, file).split("/")[0];

function targetOf(file, specifier) {
  const target = resolve(dirname(file), specifier.replace(/\.js$/, ".ts"));
  return specifier.startsWith(".") && target.endsWith(".ts") && existsSync(target) ? target : undefined;
}

const imports = new Map();

function importsOf(file) {
  if (!imports.has(file)) {
    const { importedFiles } = ts.preProcessFile(readFileSync(file, "utf8"), true, true);
    imports.set(
      file,
      importedFiles.flatMap(({ fileName }) => targetOf(file, fileName) ?? []),
    );
  }
  return imports.get(file);
}

/** The shortest chain of imports from one file to another, if there is any. */
function chainBetween(from, to) {
  const chains = new Map([[from, [from]]]);
  for (const [file, chain] of chains) {
    if (file === to) return chain;
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

export const oneWayImports = {
  create(context) {
    const file = context.filename;
    const check = ({ source }) => {
      const target = typeof source?.value === "string" && targetOf(file, source.value);
      if (!target) return;
      if (ARROWS.indexOf(folderOf(target)) < ARROWS.indexOf(folderOf(file))) {
        const message = `${folderOf(file)}/ may not import from ${folderOf(target)}/. Imports run ${ARROWS.join(" > ")}.`;
        context.report({ node: source, message });
      }
      const chain = chainBetween(target, file);
      if (chain) {
        const names = chain.map((link) => relative(ROOT, link));
        context.report({ node: source, message: `This import closes a cycle: ${names.join(" > ")}.` });
      }
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};
