/**
 * Runs the bundle that its first argument names. V8 refuses compiled code, that of Node's own modules too, once any
 * flag is unusual. So a program gets no flag on its command line, and sets its own after it has loaded.
 */
import { createRequire } from "node:module";
import { loadBundle } from "./code-cache.js";

const [bundle] = process.argv.splice(2, 1) as [string];
loadBundle(bundle).run(createRequire(bundle), bundle);
