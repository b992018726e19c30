# yaml-language-server: $schema=../firewall.schema.json
#
# The example's request firewall. Save a change and it is in force within two seconds.
# A broken edit keeps the old rules, and the log names the line. See docs/reference/firewall.md.

# A request that matches any of these is never counted, and passes automatic bans.
allow:
  # This machine, so that trying the lockout never shuts you out. To try the rules below,
  # put a # in front of the next line. A ban made in the console holds either way.
  - ip: [127.0.0.0/8, "::1"]

  # A crawler that really is Google's: reverse DNS names it, and forward DNS confirms the name.
  # - all: [{ userAgent: Googlebot }, { hostname: '\.googlebot\.com$' }]

presets:
  # The 10th failed login in 10 minutes bans the address for 60 seconds.
  - failed-logins
  # Browsers abort requests too, so this one only reports whom it would have banned.
  - { id: closed-early, dryRun: true }

rules:
  # Far more than a person can click. Someone who shares an address with a bot solves a challenge and goes on.
  - id: flood
    limit: 600 # this many are allowed; the next one bans
    within: 1m
    banFor: [1m, 10m, 1h] # longer for each repeat
    challenge: true

  # Only scanners ask this application for PHP files or for dot files with secrets in them.
  - id: scanners
    when:
      path: ['\.php$', "^/wp-(admin|login)", '^/\.(env|git)']
    limit: 5
    within: 10m
    banFor: [1h, 1d]
    challenge: true

passFor: 30m # how long a solved challenge lasts
silentAfter: 50 # after this many refusals, a status with no body
