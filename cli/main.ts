#!/usr/bin/env node
import { adaptToMachine } from "../workers/machine.js";

// Before anything else loads, since some modules make a WebAssembly memory as they do.
await adaptToMachine();
await import("./command-line.js");
