// Follows ALTCHA's own script. It gives the widget our texts, keeps its solution fresh, and lets it run under a
// Content-Security-Policy that allows only the site's own files.
(({ algorithms, i18n, plugins }) => {
  // A challenge lasts ten minutes.
  const RENEW_AFTER = 8 * 60000;

  class Lockout {
    constructor(widget) {
      this.widget = widget;
      this.listening = new AbortController();
    }

    activate() {
      const { widget } = this;
      if (!widget.dataset.script) return;
      const { signal } = this.listening;
      const texts = JSON.parse(widget.dataset.texts);
      i18n.set(widget.getAttribute('language'), { ...i18n.get('en'), ...texts });
      if (!isSecureContext) return void setTimeout(() => this.giveUp(texts.insecure));
      if (this.url('worker').origin === location.origin) {
        algorithms.set('PBKDF2/SHA-256', () => new Worker(this.url('worker')));
      }

      // A widget that cannot run must not keep the form from being sent.
      widget.addEventListener('statechange', ({ detail }) => detail.state === 'error' && this.giveUp(texts.error));
      const keepTick = (event) => widget.getState() === 'verified' && event.preventDefault();
      widget.addEventListener('click', keepTick, { capture: true, signal });

      this.madeAt = Date.now();
      const renewIfStale = () => Date.now() - this.madeAt > RENEW_AFTER && !document.hidden && this.renew();
      // A timer alone would be late after the device has slept.
      this.timer = setInterval(renewIfStale, 15000);
      for (const name of ['visibilitychange', 'focusin', 'input']) {
        document.addEventListener(name, renewIfStale, { signal });
      }
      // After Back, the solution has been spent.
      addEventListener('pageshow', ({ persisted }) => persisted && this.renew(), { signal });
    }

    destroy() {
      clearInterval(this.timer);
      this.listening.abort();
    }

    async renew() {
      this.madeAt = Date.now();
      try {
        const { attributes } = await (await fetch(this.url('widget'))).json();
        this.widget.configure({ challenge: attributes.challenge });
        this.widget.verify();
      } catch {
        this.madeAt -= RENEW_AFTER - 10000;
      }
    }

    giveUp(text) {
      const notice = Object.assign(document.createElement('p'), { className: 'notice warning', textContent: text });
      notice.setAttribute('role', 'alert');
      this.widget.replaceWith(notice);
    }

    url(route) {
      return new URL(this.widget.dataset.script.replace(/script$/, route), location.href);
    }

    // ALTCHA calls these on every plugin.
    onFetchChallenge() {}
    onRequestServerVerification() {}
    onVerify() {}
  }
  plugins.add(Lockout);
})(globalThis.$altcha);
