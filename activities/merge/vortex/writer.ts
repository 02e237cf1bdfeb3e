import { Refusal } from "../../refusal.js";

export function writeVortex(): Promise<void> {
  throw new Refusal("This build cannot write Vortex.");
}
