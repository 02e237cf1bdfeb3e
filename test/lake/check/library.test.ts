import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { USUAL_TIERING_BUDGET } from "../../../lake/check/library.js";

test("this Node has the V8 flags that the library is loaded under, with the default that is put back", () => {
  const options = execFileSync(process.execPath, ["--v8-options"], { encoding: "utf8" });
  expect(options).toContain("--wasm-lazy-validation");
  expect(options).toContain(`default: --wasm-tiering-budget=${USUAL_TIERING_BUDGET}\n`);
});
