// Prints the closing line of CI from vitest's JSON reports, and fails unless tests ran and all passed.
import { readFileSync } from "node:fs";

// A run that left no results counts as a file that failed.
const NO_RESULTS = [{ status: "failed", assertionResults: [] }];
const files = process.argv.slice(2).flatMap((report) => {
  const { testResults } = JSON.parse(readFileSync(report, "utf8") || "{}");
  return testResults?.length ? testResults : NO_RESULTS;
});
// A file that cannot be loaded, or whose hook fails, has no failed test of its own.
const statuses = files.flatMap((file) => {
  const own = file.assertionResults.map((test) => test.status);
  return file.status === "failed" && !own.includes("failed") ? [...own, "failed"] : own;
});
const [passed, failed] = ["passed", "failed"].map((wanted) => statuses.filter((status) => status === wanted).length);
const skipped = statuses.length - passed - failed;

console.log(`${passed} passed, ${failed} failed${skipped ? `, ${skipped} skipped` : ""}`);
process.exitCode = passed > 0 && failed === 0 ? 0 : 1;
