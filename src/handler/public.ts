export { type Handler, make, type Options } from "./handler.ts"
