# The three roles. Each usually has a machine of its own, so start one by name; docs/containers.md has the steps.
x-tw: &tw
  image: tw
  build: {context: .., dockerfile: packaging/Dockerfile}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  relay:
    <<: *tw
    command: [relay]
    environment:
      TW_ADDRESS: ${TW_ADDRESS:-relay.example.com}
    # Only a server with --p2p and its users need UDP.
    ports: ["443:8443", "443:8443/udp"]
    volumes: ["relay:/state"]
    restart: unless-stopped

  server:
    <<: *tw
    command: [serve]
    environment:
      TW_JOIN: ${TW_JOIN:-}
      # Without this, a first start with no code would run a relay of its own.
      TW_RELAY_LISTEN: "off"
      # These are the containers or hosts that users may be granted.
      TW_ALLOW_TARGETS: db
      # The dashboard speaks plain HTTP, so publish it only on loopback.
      TW_DASHBOARD: ":7080"
      TW_DASHBOARD_INSECURE: "true"
    ports: ["127.0.0.1:7080:7080"]
    volumes: ["server:/state"]
    restart: unless-stopped

  client:
    <<: *tw
    # Every container on this network gets the user's access, at client:5432.
    command: [connect, --bind, 0.0.0.0]
    environment:
      TW_BUNDLE: /run/secrets/bundle
    secrets: [bundle]
    volumes: ["client:/state"]
    # A client outlasts outages by itself. It exits when its access has ended, and then trying for ever only gets it banned.
    restart: "on-failure:3"

secrets:
  bundle: {file: analyst.tw}

volumes:
  relay:
  server:
  client:
