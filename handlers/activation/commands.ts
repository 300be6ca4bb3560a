import { normalizeVendors, parseOldImages } from "../endless/commands.ts"
import { activations } from "./model.ts"

export default [normalizeVendors([activations]), parseOldImages(activations, activations.image)]
