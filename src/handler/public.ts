export { type Commands, type Handler, make, type Options } from "./handler.ts"
