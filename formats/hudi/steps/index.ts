import { archiveHudi } from "./archive.js";
import { cleanHudi } from "./clean.js";
import { compactHudi } from "./compact.js";
import { planHudi } from "./plan.js";

export const STEPS = { compact: compactHudi, plan: planHudi, clean: cleanHudi, archive: archiveHudi };
