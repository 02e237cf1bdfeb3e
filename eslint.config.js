import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import tseslint from "typescript-eslint";
import { oneWayImports } from "./dev/eslint-imports.js";

const PRODUCT = ["{cli,workers,client,workflows,activities,lake,policy}/**/*.ts"];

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

/** Keeps from a folder what docs/design.md says that it knows nothing of. */
const layer = (files, regex, message) => ({
  files,
  rules: { "no-restricted-imports": ["error", { patterns: [{ regex, message, allowTypeImports: true }] }] },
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
  layer(["workflows/**"], "^node:|/(activities|lake)/", "Workflows import only the policy and types."),
  layer(["policy/**"], "^[^.]", "The policy is pure."),
  layer(["lake/**"], "^@temporalio/", "No Temporal here."),
  layer(["lake/catalog/**"], "^@temporalio/|/(storage|merge)/", "No Temporal and no files here."),
  layer(["lake/merge/**", "lake/storage/**"], "^@temporalio/|^pg$|/catalog/", "No Temporal and no SQL here."),
  layer(
    ["lake/check/**"],
    "^@temporalio/|^pg$|/catalog/|/merge/(?!schema/|process/|vortex/setup)",
    "The second reader shares nothing with the merge but the table's schema and its processes.",
  ),
);
