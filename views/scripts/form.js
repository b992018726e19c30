// Stands inside a form. A second submit would spend a second try, or a token that works once.
((form) => {
  let sentAt = -Infinity;
  form?.addEventListener('submit', (event) => {
    if (event.defaultPrevented) return;
    // Not for good, since the visitor may have stopped the first.
    if (event.timeStamp - sentAt < 10000) return event.preventDefault();
    sentAt = event.timeStamp;
    // The server never sees the fragment, but a browser carries it through redirects.
    const action = form.getAttribute('action');
    if (action && location.hash) form.setAttribute('action', action.split('#')[0] + location.hash);
  });
  addEventListener('pageshow', () => {
    sentAt = -Infinity;
  });
})(document.currentScript.closest('form'));
