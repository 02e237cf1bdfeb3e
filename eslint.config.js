import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import tseslint from "typescript-eslint";
import { oneWayImports } from "./dev/eslint-imports.js";

const PRODUCT = ["{cli,workers,client,workflows,activities,operations,formats,lake,policy,util}/**/*.ts"];

const PACKED_LINES = [
  { selector: "ObjectExpression > SpreadElement > ObjectExpression", message: "Write the properties out." },
  {
    selector: "VariableDeclarator[id.type=ArrayPattern][init.type=ArrayExpression]",
    message: "One declaration a statement.",
  },
  {
    selector: "AssignmentExpression[left.type=ArrayPattern][right.type=ArrayExpression]",
    message: "One assignment a statement.",
  },
  { selector: "AssignmentExpression > AssignmentExpression.right", message: "One assignment a statement." },
];

const UTIL_WITH_IO = "/util/(folders|package-file|properties|supervised|user)";

/** Keeps from a folder what docs/design.md says that it knows nothing of. */
const layer = (files, regex, message, allowTypeImports = true) => ({
  files,
  rules: { "no-restricted-imports": ["error", { patterns: [{ regex, message, allowTypeImports }] }] },
});

export default defineConfig(
  { ignores: ["dist", ".tools", ".dredge"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    files: ["**/*.ts"],
    ignores: ["test/**", "*.config.ts"],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/no-floating-promises": "error",
      "@typescript-eslint/no-misused-promises": "error",
      "@typescript-eslint/await-thenable": "error",
    },
  },
  { files: ["test/**"], rules: { "@typescript-eslint/no-explicit-any": "off" } },
  { files: ["**/*.js", "**/*.mjs"], languageOptions: { globals: { process: "readonly", console: "readonly" } } },
  {
    files: PRODUCT,
    plugins: { dredge: { rules: { "one-way-imports": oneWayImports } } },
    rules: { "dredge/one-way-imports": "error" },
  },
  { files: [...PRODUCT, "{bench,dev}/**/*.ts"], rules: { "no-restricted-syntax": ["error", ...PACKED_LINES] } },
  layer(["cli/**"], "/(formats|lake)/", "A command parses, calls one operation, and renders.", false),
  layer(
    ["workflows/**"],
    `^node:|/(activities|operations|formats|lake)/|${UTIL_WITH_IO}`,
    "Workflows import only the policy and types.",
  ),
  layer(["activities/**"], "^node:|^pg$|/catalog/|/lake/", "An activity only adapts a step to Temporal."),
  layer(["operations/**", "formats/**", "lake/**", "util/**"], "^@temporalio/", "No Temporal here."),
  layer(["formats/lakesoul/**"], "^@temporalio/|/hudi/", "No Temporal and no other format here.", false),
  layer(["formats/hudi/**"], "^@temporalio/|/lakesoul/", "No Temporal and no other format here.", false),
  layer(
    ["formats/lakesoul/catalog/**", "lake/database/**"],
    "^@temporalio/|/(hudi|storage|merge)/",
    "No Temporal and no files here.",
  ),
  layer(["policy/**"], `^[^.]|${UTIL_WITH_IO}`, "The policy is pure."),
  layer(["formats/*/policy/**"], `^[^.]|^\\.\\./[^.]|/lake/|${UTIL_WITH_IO}`, "The policy is pure."),
  layer(["lake/merge/**", "lake/storage/**"], "^@temporalio/|^pg$|/database/", "No Temporal and no SQL here."),
  layer(
    ["lake/check/**"],
    "^@temporalio/|^pg$|/database/|/merge/(?!schema/|process/|vortex/setup)",
    "The check shares nothing with the merge but the table's schema and its processes.",
  ),
);
