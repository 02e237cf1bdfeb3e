import { defineConfig } from "vitest/config";

/** `npm run test:fast` runs these, which need no build, no server and no Python. */
const FAST = [
  "test/{policy,util,formats/hudi/policy,formats/hudi/engine,workers/settings,workers/listener}/**/*.test.ts",
  "test/{dev/reference,lake/merge/table-schema}.test.ts",
];
const WITHOUT_SERVERS = [
  "test/lake/{merge,check}/**/*.test.ts",
  "test/lake/paths.test.ts",
  "test/workflows/replay.test.ts",
];
/** `npm run test:slow` runs these, which need Java, build earlier releases or take minutes. */
const SLOW = [
  "test/**/*.slow.test.ts",
  "test/lake/storage/hdfs/**/*.test.ts",
  "test/workers/{upgrade,package}.test.ts",
];
const SERVERS = "test/support/servers.ts";

export default defineConfig({
  test: {
    maxWorkers: 2,
    // Tests wait on conditions, so these only bound a hang, on a slow and busy machine.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    env: { AWS_EC2_METADATA_DISABLED: "true" },
    projects: [
      { extends: true, test: { name: "fast", include: FAST } },
      { extends: true, test: { name: "unit", include: WITHOUT_SERVERS, exclude: [...FAST, ...SLOW] } },
      {
        extends: true,
        test: {
          name: "lake",
          include: ["test/**/*.test.ts"],
          exclude: [...FAST, ...WITHOUT_SERVERS, ...SLOW, "test/hudi/**"],
          globalSetup: SERVERS,
        },
      },
      { extends: true, test: { name: "slow", include: SLOW, exclude: ["test/hudi/**"], globalSetup: SERVERS } },
    ],
  },
});
