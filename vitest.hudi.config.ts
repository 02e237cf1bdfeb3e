import { defineConfig } from "vitest/config";

/** The tests that run Spark: `npm run test:hudi`. */
export default defineConfig({
  test: {
    name: "hudi",
    include: ["test/hudi/**/*.test.ts"],
    globalSetup: ["test/hudi/install.ts", "test/support/servers.ts"],
    // A test's JVMs mostly take turns, and so keep one core busy.
    maxWorkers: 2,
    testTimeout: 600_000,
    hookTimeout: 300_000,
    env: { AWS_EC2_METADATA_DISABLED: "true" },
  },
});
