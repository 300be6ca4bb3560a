// Outside Millrace, a lookup is a SELECT already.
export { batch, job } from "../lookup/peers.ts"
