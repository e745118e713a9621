# In a file of its own, so that other cases run while it waits.

- case: an auth service that takes 11 seconds
  annotations: {auth-url: "http://<auth>/"}
  requests: |
    200 GET / | Auth-Delay: 11 => app GET
