import { defineConfig } from "vitest/config";

const WITHOUT_SERVERS = [
  "test/{policy,lake/merge,lake/check,lake/hudi,workers/settings,workers/listener}/**/*.test.ts",
  "test/lake/paths.test.ts",
  "test/workflows/replay.test.ts",
];

export default defineConfig({
  test: {
    maxWorkers: 2,
    // Tests wait on conditions, so these only bound a hang, on a slow and busy machine.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    env: { AWS_EC2_METADATA_DISABLED: "true" },
    projects: [
      { extends: true, test: { name: "unit", include: WITHOUT_SERVERS } },
      {
        extends: true,
        test: {
          name: "lake",
          include: ["test/**/*.test.ts"],
          exclude: [...WITHOUT_SERVERS, "test/hudi/**"],
          globalSetup: "test/support/servers.ts",
        },
      },
    ],
  },
});
