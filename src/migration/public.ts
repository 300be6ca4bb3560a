export { make, type Script as Migration } from "./script.ts"
