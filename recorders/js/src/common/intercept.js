/**
 * Puts `around` in the place of a method of one object, if it has that method. Libraries do not
 * announce all that a recorder must see.
 *
 * @param {any} target
 * @param {string} method
 * @param {(call: () => any, args: any[]) => any} around It must return what `call` returns.
 * @returns {() => void} Undoes it.
 */
export function intercept(target, method, around) {
  const original = target?.[method];
  if (typeof original !== "function") return () => {};
  let isActive = true;
  /** @param {any[]} args */
  const replacement = (...args) => {
    const call = () => original.apply(target, args);
    return isActive ? around(call, args) : call();
  };
  target[method] = replacement;
  return () => {
    isActive = false;
    if (target[method] === replacement) target[method] = original;
  };
}
