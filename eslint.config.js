import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import tseslint from "typescript-eslint";

/** Holds a folder to the imports that docs/design.md allows it. */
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
  layer(["workflows/*.ts"], "^node:|/(activities|workers|cli)/", "Workflows import only the policy and types."),
  layer(["policy/**"], "^[^.]|/(activities|workers|cli)/", "The policy is pure."),
  layer(["lake/catalog/**", "lake/storage/**"], "^@temporalio/|/(workers|cli)/", "No Temporal here."),
  layer(["lake/merge/**"], "^@temporalio/|^pg$|/(catalog|workers|cli)/", "No Temporal and no SQL here."),
);
