// The reader's preferences, kept in the browser. One that forbids storage keeps none.

export function recall(name) {
  try {
    return localStorage.getItem(`trackwatch.${name}`);
  } catch {
    return null;
  }
}

export function remember(name, value) {
  try {
    localStorage.setItem(`trackwatch.${name}`, value);
  } catch {
    // The preference then lasts only until the page is closed.
  }
}
