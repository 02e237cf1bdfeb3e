import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { REFERENCE_PAGES } from "../../dev/reference.js";
import { packageFile } from "../../util/package-file.js";

test.each(Object.entries(REFERENCE_PAGES))("%s is current", (path, make) => {
  expect(readFileSync(packageFile(path), "utf8"), "Run npm run docs.").toBe(`${make()}\n`);
});
