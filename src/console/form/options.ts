/** How a form differs from the one that its table gives. `R` is the services that it needs. */
export interface FormOptions<R = never> {
  readonly includes?: ReadonlyArray<string | { readonly needs?: R }>
}
