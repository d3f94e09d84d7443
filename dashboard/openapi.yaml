openapi: 3.1.0
info:
  title: tw
  version: "1"
  description: >-
    All that the dashboard's pages do, but for making tokens. Send one as a bearer token. Each operation names the
    least scope that it needs as its x-scope; they are read, leases, users and admin, and each includes those before it.
    A token below admin gives only accounts that allow_accounts lists, also through groups, and cannot add to the rights
    of, add a device to, rotate or resume a user who would keep another.
    A request with a field that is not listed here is refused. Answers may gain fields.
    Where an answer is a series of JSON values, x-item-schema describes each.
servers:
  - url: http://127.0.0.1:7080
security:
  - token: []
paths:
  /api/v1/openapi.yaml:
    get:
      operationId: getOpenAPI
      x-scope: read
      summary: This file
      responses:
        "200": {description: The description, content: {application/yaml: {schema: {type: object}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/status:
    get:
      operationId: getStatus
      x-scope: read
      summary: The server's state and warnings
      responses:
        "200":
          description: The overview
          content: {application/json: {schema: {$ref: "#/components/schemas/Overview"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/throughput:
    get:
      operationId: getThroughput
      x-scope: read
      summary: Bytes a second, for each second of the last five minutes
      responses:
        "200":
          description: The samples, oldest first
          content: {application/json: {schema: {$ref: "#/components/schemas/SampleList"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/users:
    get:
      operationId: listUsers
      x-scope: read
      summary: Find users
      parameters:
        - {name: q, in: query, description: "Text in the name, note, ports, groups or fingerprint", schema: {type: string}}
        - {name: group, in: query, description: Only the members of this group, schema: {type: string}}
        - {name: state, in: query, description: "A state, or online, pending or by hand", schema: {type: string}}
        - name: sort
          in: query
          description: name, state, created, expires or last_seen; with a minus in front, descending
          schema: {type: string, default: name}
        - $ref: "#/components/parameters/page_number"
        - $ref: "#/components/parameters/per_page"
      responses:
        "200":
          description: A page of users
          content: {application/json: {schema: {$ref: "#/components/schemas/UserPage"}}}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      operationId: createUser
      x-scope: users
      summary: Create a user
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/NewUser"}}}
      responses:
        "201":
          description: The new user, with the only copy of the bundle or invite
          content: {application/json: {schema: {$ref: "#/components/schemas/Handover"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/users/{name}:
    parameters: [{$ref: "#/components/parameters/name"}]
    get:
      operationId: getUser
      x-scope: read
      summary: One user
      responses:
        "200":
          description: The user
          content: {application/json: {schema: {$ref: "#/components/schemas/User"}}}
        default: {$ref: "#/components/responses/Refusal"}
    patch:
      operationId: editUser
      x-scope: users
      summary: Change the rights that are given
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/UserEdit"}}}
      responses:
        "200":
          description: What the change has done
          content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
    delete:
      operationId: revokeUser
      x-scope: users
      summary: Revoke a user; it answers once the connections are closed
      responses:
        "200":
          description: What the change has done
          content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/users/{name}/suspend:
    parameters: [{$ref: "#/components/parameters/name"}]
    post:
      operationId: suspendUser
      x-scope: users
      summary: Suspend a user
      responses:
        "200":
          description: What the change has done
          content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/users/{name}/resume:
    parameters: [{$ref: "#/components/parameters/name"}]
    post:
      operationId: resumeUser
      x-scope: users
      summary: Resume a user
      responses:
        "200":
          description: What the change has done
          content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/users/{name}/rotate:
    parameters: [{$ref: "#/components/parameters/name"}]
    post:
      operationId: rotateUser
      x-scope: users
      summary: Replace a user's key and UUID
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
      responses:
        "200":
          description: The user, with the only copy of the new bundle or invite
          content: {application/json: {schema: {$ref: "#/components/schemas/Handover"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/users/{name}/rights:
    parameters: [{$ref: "#/components/parameters/name"}]
    get:
      operationId: listRights
      x-scope: read
      summary: A user's ports and accounts, and where each comes from
      responses:
        "200":
          description: The rights, with the ports that are withheld
          content: {application/json: {schema: {$ref: "#/components/schemas/RightList"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/users/{name}/devices:
    parameters: [{$ref: "#/components/parameters/name"}]
    post:
      operationId: createDevice
      x-scope: users
      summary: Give a user one more device, with a key and UUID of its own
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/NewDevice"}}}
      responses:
        "201":
          description: The user, with the only copy of the device's bundle or invite
          content: {application/json: {schema: {$ref: "#/components/schemas/Handover"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/users/{name}/devices/{device}:
    parameters:
      - $ref: "#/components/parameters/name"
      - {name: device, in: path, required: true, schema: {type: string}}
    delete:
      operationId: revokeDevice
      x-scope: users
      summary: Revoke one device; the user keeps their rights and other devices
      responses:
        "200":
          description: What the change has done
          content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/devices:
    get:
      operationId: listDevices
      x-scope: read
      summary: Find devices
      parameters:
        - $ref: "#/components/parameters/user_filter"
        - {name: q, in: query, description: Text in USER/NAME or the fingerprint, schema: {type: string}}
        - {name: state, in: query, description: "A state, or online", schema: {type: string}}
        - $ref: "#/components/parameters/page_number"
        - $ref: "#/components/parameters/per_page"
      responses:
        "200":
          description: A page of devices
          content: {application/json: {schema: {$ref: "#/components/schemas/DevicePage"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/groups:
    get:
      operationId: listGroups
      x-scope: read
      summary: The groups
      responses:
        "200":
          description: Every group, by name
          content: {application/json: {schema: {$ref: "#/components/schemas/GroupList"}}}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      operationId: createGroup
      x-scope: users
      summary: Create a group
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/NewGroup"}}}
      responses:
        "201":
          description: The new group
          content: {application/json: {schema: {$ref: "#/components/schemas/GroupOutcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/groups/{name}:
    parameters: [{$ref: "#/components/parameters/name"}]
    get:
      operationId: getGroup
      x-scope: read
      summary: One group
      responses:
        "200":
          description: The group
          content: {application/json: {schema: {$ref: "#/components/schemas/Group"}}}
        default: {$ref: "#/components/responses/Refusal"}
    patch:
      operationId: editGroup
      x-scope: users
      summary: Change a group, and with it every member at once
      description: >-
        A token below admin gets 403 if anyone would gain something while the group, or that member, has an account that
        allow_accounts does not list. It may always take away.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/GroupEdit"}}}
      responses:
        "200":
          description: What the change has done
          content: {application/json: {schema: {$ref: "#/components/schemas/GroupOutcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
    delete:
      operationId: revokeGroup
      x-scope: users
      summary: Remove a group, and take from its members what only it has given them
      responses:
        "200":
          description: The group as it was, and what the change has done
          content: {application/json: {schema: {$ref: "#/components/schemas/GroupOutcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/ports/{port}:
    parameters:
      - {name: port, in: path, required: true, description: "PORT, HOST:PORT or a named service", schema: {type: string}}
    get:
      operationId: whoReaches
      x-scope: read
      summary: Who can reach a port, and why
      responses:
        "200":
          description: The users, leases and authorities that have the port
          content: {application/json: {schema: {$ref: "#/components/schemas/PortReach"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/batch:
    post:
      operationId: runBatch
      x-scope: users
      summary: Do one thing to several users, going on past any for whom it fails
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Batch"}}}
      responses:
        "200":
          description: How it went for each user
          content: {application/json: {schema: {$ref: "#/components/schemas/BatchResultList"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/leases:
    get:
      operationId: listLeases
      x-scope: read
      summary: The open leases, and then those that have ended
      parameters:
        - $ref: "#/components/parameters/page_number"
        - $ref: "#/components/parameters/per_page"
      responses:
        "200":
          description: A page of leases
          content: {application/json: {schema: {$ref: "#/components/schemas/LeasePage"}}}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      operationId: createLease
      x-scope: leases
      summary: Create a lease; with the id of an earlier one, answer with that and change nothing
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/NewLease"}}}
      responses:
        "201":
          description: The new lease, with the only copy of the bundle or invite
          content: {application/json: {schema: {$ref: "#/components/schemas/LeaseHandover"}}}
        "200":
          description: The earlier lease
          content: {application/json: {schema: {$ref: "#/components/schemas/LeaseOutcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/leases/{id}:
    parameters: [{name: id, in: path, required: true, description: "Or, while it is open, its name", schema: {type: string}}]
    get:
      operationId: getLease
      x-scope: read
      summary: One lease
      responses:
        "200":
          description: The lease
          content: {application/json: {schema: {$ref: "#/components/schemas/Lease"}}}
        default: {$ref: "#/components/responses/Refusal"}
    patch:
      operationId: extendLease
      x-scope: leases
      summary: Extend a lease, by a duration or to a date
      description: A token below admin gets 403 if the lease has an account that allow_accounts does not list.
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, properties: {for: {type: string}, expires: {type: string}}}}}
      responses:
        "200":
          description: What the change has done
          content: {application/json: {schema: {$ref: "#/components/schemas/LeaseOutcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
    delete:
      operationId: revokeLease
      x-scope: leases
      summary: End a lease; it answers once the connections are closed, and is safe to repeat
      responses:
        "200":
          description: What the change has done
          content: {application/json: {schema: {$ref: "#/components/schemas/LeaseOutcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/notices:
    post:
      operationId: sendNotice
      x-scope: users
      summary: Show a line to those who are connected
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [text], properties: {text: {type: string, maxLength: 200}, user: {type: string}}}
      responses:
        "200":
          description: How many were shown it
          content: {application/json: {schema: {$ref: "#/components/schemas/NoticeResult"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/sessions:
    get:
      operationId: listSessions
      x-scope: read
      summary: Open sessions, oldest first
      parameters:
        - $ref: "#/components/parameters/user_filter"
        - $ref: "#/components/parameters/page_number"
        - $ref: "#/components/parameters/per_page"
      responses:
        "200":
          description: A page of sessions
          content: {application/json: {schema: {$ref: "#/components/schemas/SessionPage"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/sessions/{id}:
    delete:
      operationId: closeSession
      x-scope: users
      summary: End a session; its user may connect again
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        "200":
          description: The session that has ended
          content: {application/json: {schema: {$ref: "#/components/schemas/ClosedSession"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/past-sessions:
    get:
      operationId: listPastSessions
      x-scope: read
      summary: Sessions that have ended, newest first
      parameters:
        - $ref: "#/components/parameters/user_filter"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/per_page"
      responses:
        "200":
          description: A part of the list
          content: {application/json: {schema: {$ref: "#/components/schemas/PastSessionScroll"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/audit:
    parameters: &filter
      - $ref: "#/components/parameters/user_filter"
      - {name: kind, in: query, description: "A kind, a subject such as login, changes, or all", schema: {type: string}}
      - {name: actor, in: query, description: "A part of the name of who made a change, in any case", schema: {type: string}}
      - name: q
        in: query
        description: Words that must all be in the event, in any field and any case
        schema: {type: string, maxLength: 200}
      - {name: session, in: query, description: A session's ID, schema: {type: string}}
      - {name: since, in: query, description: "A date, or a duration before now such as 24h", schema: {type: string}}
      - {name: until, in: query, description: As for since; that instant is left out, schema: {type: string}}
    get:
      operationId: listEvents
      x-scope: read
      summary: The audit trail, newest first
      parameters:
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/per_page"
      responses:
        "200":
          description: A part of the list
          content: {application/json: {schema: {$ref: "#/components/schemas/EventScroll"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/audit/export:
    parameters: *filter
    get:
      operationId: exportEvents
      x-scope: read
      summary: All that the filter chooses, as a file
      parameters: [{name: format, in: query, required: true, schema: {type: string, enum: [csv, jsonl]}}]
      responses:
        "200":
          description: The events, newest first
          content:
            text/csv: {schema: {type: string}}
            application/jsonl: {schema: {type: string}, x-item-schema: {$ref: "#/components/schemas/Event"}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/events:
    get:
      operationId: streamEvents
      x-scope: read
      summary: The audit trail as it grows
      description: Each server-sent event is named for its kind, and has an Event as its data.
      parameters: &resume
        - {name: Last-Event-ID, in: header, description: Resume after this ID, schema: {type: integer, format: int64}}
        - {name: after, in: query, description: The same for a first request, schema: {type: integer, format: int64}}
      responses:
        "200":
          description: It lasts as long as its login
          content:
            text/event-stream: {schema: {type: string}, x-item-schema: {$ref: "#/components/schemas/Event"}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/log:
    get:
      operationId: streamLog
      x-scope: read
      summary: The latest 1,000 log lines, and each new one
      description: Each server-sent event is named log, and has a LogLine as its data.
      parameters: *resume
      responses:
        "200":
          description: It lasts as long as its login
          content:
            text/event-stream: {schema: {type: string}, x-item-schema: {$ref: "#/components/schemas/LogLine"}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/settings:
    get:
      operationId: listSettings
      x-scope: read
      summary: The settings that can be changed here
      responses:
        "200":
          description: The settings as they are now
          content: {application/json: {schema: {$ref: "#/components/schemas/SettingList"}}}
        default: {$ref: "#/components/responses/Refusal"}
    patch:
      operationId: changeSettings
      x-scope: admin
      summary: Change settings, all or none, and save them in tw.toml
      description: audit_retention cannot be lowered below 30d here.
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, additionalProperties: true, examples: [{log_level_ssh: debug}]}}}
      responses:
        "200":
          description: The settings as they are now
          content: {application/json: {schema: {$ref: "#/components/schemas/SettingList"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/services:
    get:
      operationId: listServices
      x-scope: read
      summary: The named services
      responses:
        "200":
          description: The services as they are now
          content: {application/json: {schema: {$ref: "#/components/schemas/ServiceList"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/services/{name}:
    parameters: [{$ref: "#/components/parameters/name"}]
    put:
      operationId: putService
      x-scope: admin
      summary: Name a target; the groups that have the name follow it at once
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [target], properties: {target: {oneOf: [{type: string}, {type: integer}], examples: [5432]}}}
      responses:
        "200":
          description: The services as they are now
          content: {application/json: {schema: {$ref: "#/components/schemas/ServiceOutcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
    delete:
      operationId: deleteService
      x-scope: admin
      summary: Remove a name; groups that have it lose its port, and users who have that as their own keep it
      responses:
        "200":
          description: The services as they are now
          content: {application/json: {schema: {$ref: "#/components/schemas/ServiceOutcome"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/tokens:
    get:
      operationId: listTokens
      x-scope: admin
      summary: The tokens; no token can make another
      responses:
        "200":
          description: Every token, also those that have expired
          content: {application/json: {schema: {$ref: "#/components/schemas/TokenList"}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/v1/tokens/{name}:
    parameters: [{$ref: "#/components/parameters/name"}]
    delete:
      operationId: revokeToken
      x-scope: admin
      summary: Revoke a token, and end its streams
      responses:
        "200":
          description: Every token, also those that have expired
          content: {application/json: {schema: {$ref: "#/components/schemas/TokenList"}}}
        default: {$ref: "#/components/responses/Refusal"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    name: {name: name, in: path, required: true, schema: {type: string}}
    user_filter: {name: user, in: query, schema: {type: string}}
    page_number: {name: page, in: query, schema: {type: integer, minimum: 1, default: 1}}
    per_page: {name: per_page, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 50}}
    cursor: {name: cursor, in: query, description: The `next` of the part before, schema: {type: string}}
  responses:
    Refusal:
      description: 400 bad input, 401 no login, 403 not allowed, 404 no such thing, 409 taken or ended, 429 too many leases
      content: {application/json: {schema: {$ref: "#/components/schemas/Problem"}}}
  schemas:
    Page:
      type: object
      required: [total, page, per_page]
      properties: {total: {type: integer}, page: {type: integer}, per_page: {type: integer}}
    Scroll:
      type: object
      properties: {next: {type: string, description: Absent after the last part}}
    UserPage:
      allOf:
        - $ref: "#/components/schemas/Page"
        - {type: object, required: [items], properties: {items: {type: array, items: {$ref: "#/components/schemas/ListedUser"}}}}
    LeasePage:
      allOf:
        - $ref: "#/components/schemas/Page"
        - {type: object, required: [items], properties: {items: {type: array, items: {$ref: "#/components/schemas/Lease"}}}}
    SessionPage:
      allOf:
        - $ref: "#/components/schemas/Page"
        - {type: object, required: [items], properties: {items: {type: array, items: {$ref: "#/components/schemas/Session"}}}}
    PastSessionScroll:
      allOf:
        - $ref: "#/components/schemas/Scroll"
        - {type: object, required: [items], properties: {items: {type: array, items: {$ref: "#/components/schemas/PastSession"}}}}
    EventScroll:
      allOf:
        - $ref: "#/components/schemas/Scroll"
        - {type: object, required: [items], properties: {items: {type: array, items: {$ref: "#/components/schemas/Event"}}}}
    SampleList:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Sample"}}
    BatchResultList:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/BatchResult"}}
    SettingList:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Setting"}}
    ServiceList:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Service"}}
    TokenList:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Token"}}
    Problem:
      type: object
      required: [error]
      properties: {error: {type: string}, hint: {type: string, description: What to do about it}}
    NewUser:
      allOf:
        - type: object
          required: [name]
          properties:
            name: {type: string}
            copy_from: {type: string, description: "A user whose own ports, groups, expiry and limits stand in for those not given"}
        - $ref: "#/components/schemas/Rights"
        - $ref: "#/components/schemas/Proof"
    Rights:
      type: object
      properties:
        ports: {type: array, items: {type: string}, examples: [["15432:5432", postgres]]}
        expires: {type: string, examples: [8h, "2030-03-04T17:00:00Z", never]}
        note: {type: string, maxLength: 200}
        accounts: {type: array, items: {type: string}, description: "On the host, within allow_accounts"}
        groups: {type: array, items: {type: string}, description: "Their rights come on top of ports and accounts, which are the user's own"}
        rate: {type: string, examples: [20Mbit, none], description: "In each direction, for all of the user's connections"}
        max_sessions:
          oneOf: [{type: integer}, {type: string}]
          examples: [4, none]
          description: In place of max_sessions_per_user
    UserEdit:
      allOf:
        - $ref: "#/components/schemas/Rights"
        - type: object
          properties:
            add_groups: {type: array, items: {type: string}}
            remove_groups: {type: array, items: {type: string}}
    Source:
      type: object
      description: Why someone has a right. More than one reason may hold.
      required: [own, groups, by_hand, withheld]
      properties:
        own: {type: boolean}
        groups: {type: array, items: {type: string}}
        by_hand: {type: boolean, description: It was written into authorized_keys by hand}
        withheld: {type: boolean, description: "It was taken off a key line by hand, and is not in force there"}
    Right:
      description: It has a port or an account
      allOf:
        - $ref: "#/components/schemas/Source"
        - {type: object, properties: {port: {$ref: "#/components/schemas/Port"}, account: {type: string}}}
    RightList:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Right"}}
    Reacher:
      allOf:
        - $ref: "#/components/schemas/Source"
        - type: object
          required: [kind, name, state]
          properties:
            kind: {type: string, enum: [user, lease, authority]}
            name: {type: string, description: An authority's is its fingerprint}
            state: {type: string, description: As a user's. Only one who is active can reach the port now.}
            expires: {type: string, format: date-time}
    PortReach:
      type: object
      required: [host, port, items]
      properties:
        kind: {$ref: "#/components/schemas/TargetKind"}
        host: {type: string}
        port: {type: integer}
        items: {type: array, items: {$ref: "#/components/schemas/Reacher"}}
        blocked: {type: string, description: Why the server would not dial the port for any of them}
    NewDevice:
      type: object
      description: With neither invite nor key, tw makes a key and puts it into the bundle.
      required: [name]
      properties:
        name: {type: string, examples: [laptop]}
        invite: {type: boolean, description: The device enrols a key within a day}
        key: {type: string, description: The device's own public key}
    Device:
      type: object
      required: [user, name, state, online]
      properties:
        user: {type: string}
        name: {type: string}
        state: {type: string, description: The state that the user would have with no other device}
        fingerprint: {type: string}
        expires: {type: string, format: date-time}
        created: {type: string, format: date-time}
        last_seen: {type: string, format: date-time}
        online: {type: boolean}
    DevicePage:
      allOf:
        - $ref: "#/components/schemas/Page"
        - {type: object, required: [items], properties: {items: {type: array, items: {$ref: "#/components/schemas/Device"}}}}
    NewGroup:
      type: object
      required: [name, ports]
      properties:
        name: {type: string}
        ports: {type: array, items: {type: string}, minItems: 1, description: A group follows the services that it names}
        accounts: {type: array, items: {type: string}, description: "On the host, within allow_accounts"}
        note: {type: string, maxLength: 200}
        add_users: {type: array, items: {type: string}}
    GroupEdit:
      type: object
      description: What is left out stays as it is.
      properties:
        ports: {type: array, items: {type: string}, description: In place of the present ones}
        add_ports: {type: array, items: {type: string}}
        remove_ports: {type: array, items: {type: string}}
        accounts: {type: array, items: {type: string}, description: In place of the present ones}
        note: {type: string, maxLength: 200}
        add_users: {type: array, items: {type: string}}
        remove_users: {type: array, items: {type: string}}
    Group:
      type: object
      required: [name, ports, accounts, created, members]
      properties:
        name: {type: string}
        ports: {type: array, items: {$ref: "#/components/schemas/GroupPort"}}
        accounts: {type: array, items: {type: string}}
        note: {type: string}
        created: {type: string, format: date-time}
        members: {type: array, items: {type: string}}
    GroupPort:
      type: object
      required: [host, port]
      properties:
        local: {type: integer, description: With 0 each member gets the default}
        kind: {$ref: "#/components/schemas/TargetKind"}
        host: {type: string}
        port: {type: integer}
        service: {type: string, description: The named service that it follows}
        missing: {type: boolean, description: "That service has been removed, so it gives nothing"}
    GroupList:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Group"}}
    Effect:
      type: object
      description: What a change has done to the members of groups
      required: [server_running, closed]
      properties:
        server_running: {type: boolean, description: The server has been told of a change}
        closed: {$ref: "#/components/schemas/Closed"}
        warnings: {type: array, items: {type: string}, description: Of rights that may be more or less than was meant}
    GroupOutcome:
      allOf:
        - $ref: "#/components/schemas/Effect"
        - type: object
          required: [group]
          properties:
            group: {$ref: "#/components/schemas/Group"}
            unchanged: {type: boolean, description: The group was as the edit asks already}
    ServiceOutcome:
      allOf: [{$ref: "#/components/schemas/ServiceList"}, {$ref: "#/components/schemas/Effect"}]
    Proof:
      type: object
      description: At most one. With none, tw makes a key and puts it into the bundle.
      properties:
        invite: {type: boolean, description: The user enrols a key within a day}
        key: {type: string, description: The user's own public key}
        certificate: {type: boolean, description: "The user logs in with certificates, and takes no ports or expiry"}
    Outcome:
      type: object
      required: [user, server_running, closed]
      properties:
        user: {$ref: "#/components/schemas/User"}
        server_running: {type: boolean}
        closed: {$ref: "#/components/schemas/Closed"}
        unfinished: {type: string, description: "Why the records do not show a removal yet, although it is in force"}
        warnings: {type: array, items: {type: string}, description: Of rights that may be more than was meant}
    Closed:
      type: object
      description: What a change has closed
      required: [sessions, forwards]
      properties: {sessions: {type: integer}, forwards: {type: integer}}
    Delivery:
      type: object
      description: The only copy of a new bundle or invite
      properties:
        bundle: {type: string, description: The text of the file}
        file: {type: string, description: The name under which to save it}
        invite: {type: string}
        invite_lapses: {type: string, format: date-time}
        link: {type: string, description: It opens the invite in the console}
        command: {type: string, description: What the user types}
    Handover:
      allOf: [{$ref: "#/components/schemas/Outcome"}, {$ref: "#/components/schemas/Delivery"}]
    LeaseHandover:
      allOf: [{$ref: "#/components/schemas/LeaseOutcome"}, {$ref: "#/components/schemas/Delivery"}]
    Batch:
      type: object
      required: [action, names]
      properties:
        action: {type: string, enum: [suspend, resume, revoke]}
        names: {type: array, items: {type: string}, minItems: 1, maxItems: 1000}
    BatchResult:
      type: object
      description: It has an outcome or a problem
      required: [name]
      properties:
        name: {type: string}
        outcome: {$ref: "#/components/schemas/Outcome"}
        problem: {$ref: "#/components/schemas/Problem"}
    Port:
      type: object
      required: [local, host, port]
      properties:
        local: {type: integer}
        kind: {$ref: "#/components/schemas/TargetKind"}
        host: {type: string}
        port: {type: integer}
    TargetKind:
      type: string
      enum: [udp, unix, web, kubernetes, rdp, vnc]
      description: Left out for a TCP port. For all but udp, host is the name of the service, and port is 0
    ListedUser:
      allOf:
        - $ref: "#/components/schemas/User"
        - {type: object, required: [sessions], properties: {sessions: {type: integer, description: How many are open}}}
    User:
      type: object
      required: [name, state]
      properties:
        name: {type: string}
        state:
          type: string
          enum: [active, invited, invite lapsed, expired, suspended, removed at the relay, no key, key revoked, revoked]
        by_hand: {type: boolean}
        certificate: {type: boolean}
        ports: {type: array, items: {$ref: "#/components/schemas/Port"}}
        wildcards: {type: array, items: {type: string}}
        expires: {type: string, format: date-time}
        fingerprint: {type: string}
        note: {type: string}
        accounts: {type: array, items: {type: string}}
        groups: {type: array, items: {type: string}, description: ports and accounts include what these give}
        own_ports: {type: array, items: {$ref: "#/components/schemas/Port"}, description: Only for a user who is in a group}
        own_accounts: {type: array, items: {type: string}, description: Only for a user who is in a group}
        devices: {type: array, items: {type: string}, description: Their names}
        rate: {type: string}
        max_sessions: {type: integer}
        created: {type: string, format: date-time}
        last_seen: {type: string, format: date-time}
        key: {type: string, enum: [present, absent, expired, damaged, revoked, certificate], description: Layer 2}
        reason: {type: string, description: Why a restore has left the user suspended}
        next: {type: string, description: The command that lets them back in}
        relays:
          type: array
          description: Layer 1
          items: {type: object, properties: {relay: {type: string}, uuid: {type: string, enum: [present, absent, adding, removing]}}}
        pending: {type: array, items: {type: string}, description: The relays that have a change to confirm}
    NewLease:
      type: object
      required: [ports]
      properties:
        id: {type: string, pattern: "^[0-9a-fA-F]{64}$"}
        name: {type: string}
        ports: {type: array, items: {type: string}}
        for: {type: string, default: 30m}
        expires: {type: string, description: A date in place of for}
        single_connection: {type: boolean}
        reason: {type: string}
        doors: {type: array, items: {type: string, enum: [ssh, http, mesh]}}
        peer: {type: string, description: The one address that may use the mesh door}
        accounts: {type: array, items: {type: string}, description: "On the host, within allow_accounts"}
        idle: {type: string, examples: [10m], description: The lease ends once it is unused for this long}
        key: {type: string, description: The holder's public key}
        invite: {type: boolean}
    LeaseOutcome:
      type: object
      required: [lease, capped, repeat, server_running, closed]
      properties:
        lease: {$ref: "#/components/schemas/Lease"}
        capped: {type: boolean, description: A later end was asked for than max_lease allows}
        repeat: {type: boolean, description: Nothing was changed}
        pending: {type: array, items: {type: string}}
        server_running: {type: boolean}
        closed: {$ref: "#/components/schemas/Closed"}
        unfinished: {type: string, description: "Why the records do not show a removal yet, although it is in force"}
        warnings: {type: array, items: {type: string}, description: Of rights that may be more than was meant}
    Lease:
      type: object
      required: [id, name, created, expires, bytes_up, bytes_down, ready]
      properties:
        id: {type: string}
        name: {type: string}
        reason: {type: string}
        by: {type: string}
        ports: {type: array, items: {$ref: "#/components/schemas/Port"}}
        single_connection: {type: boolean}
        doors: {type: array, items: {type: string}}
        peer: {type: string}
        accounts: {type: array, items: {type: string}}
        idle_seconds: {type: integer, format: int64}
        created: {type: string, format: date-time}
        expires: {type: string, format: date-time}
        closed: {type: string, format: date-time}
        ended_by: {type: string, enum: [expired, revoked, shutdown, idle]}
        bytes_up: {type: integer, format: int64}
        bytes_down: {type: integer, format: int64}
        ready: {type: boolean}
        connect: {$ref: "#/components/schemas/Connect"}
    Connect:
      type: object
      description: Where the holder of an open lease connects
      properties:
        relays: {type: array, items: {type: string}}
        host_key: {type: string}
        ssh: {type: string}
        ssh_command: {type: string}
        known_hosts: {type: string}
        http: {type: string}
        mesh: {type: string}
    Session:
      type: object
      required: [id, user, since, bytes_up, bytes_down]
      properties:
        id: {type: string}
        user: {type: string}
        device: {type: string, description: "Only an open session of one of tw's users has one"}
        address: {type: string}
        relay: {type: string}
        fingerprint: {type: string}
        client: {type: string}
        version: {type: string, description: "The client's version of tw, or the name and version of another program"}
        bytes_up: {type: integer, format: int64}
        bytes_down: {type: integer, format: int64}
        since: {type: string, format: date-time}
        waiting: {type: boolean, description: "Its path is broken, and its forwards wait for the client"}
        path:
          type: string
          description: >-
            `relay`, or `p2p` on a direct path. Only an open session that has come through a relay has one: that at ssh_listen,
            whose relay is called `direct`, has none
        round_trip_ms: {type: number, format: double, description: "That of the path, once it has been measured"}
        forwards: {type: array, items: {$ref: "#/components/schemas/Forward"}}
    Forward:
      type: object
      required: [target, since, bytes_up, bytes_down]
      properties:
        target: {type: string}
        since: {type: string, format: date-time}
        bytes_up: {type: integer, format: int64}
        bytes_down: {type: integer, format: int64}
    ClosedSession:
      type: object
      required: [id, user]
      properties: {id: {type: string}, user: {type: string}}
    NoticeResult:
      type: object
      required: [sessions]
      properties: {sessions: {type: integer, description: How many were listening}}
    PastSession:
      type: object
      required: [id, user, opened, closed, bytes_up, bytes_down]
      properties:
        id: {type: string}
        user: {type: string}
        address: {type: string}
        relay: {type: string}
        fingerprint: {type: string}
        client: {type: string}
        bytes_up: {type: integer, format: int64}
        bytes_down: {type: integer, format: int64}
        opened: {type: string, format: date-time}
        closed: {type: string, format: date-time}
        reason: {type: string}
    Token:
      type: object
      required: [name, scope, created]
      properties:
        name: {type: string}
        scope: {type: string, enum: [read, leases, users, admin]}
        read_only: {type: boolean, description: The scope is read}
        created: {type: string, format: date-time}
        expires: {type: string, format: date-time}
        last_used: {type: string, format: date-time, description: To within a minute}
        by: {type: string, description: Who made it}
    Event:
      type: object
      required: [id, time, kind, count]
      properties:
        id: {type: integer, format: int64}
        time: {type: string, format: date-time}
        kind:
          type: string
          examples: [user_created, user_edited, device_created, device_revoked, group_created, group_edited, group_revoked]
          description: A group's events have its name as their target. Joining or leaving one is a user_edited.
        actor: {type: string, description: Who made a change}
        user: {type: string}
        address: {type: string}
        session: {type: string}
        target: {type: string}
        detail: {type: string}
        count: {type: integer, description: How many alike it stands for}
        data:
          type: object
          additionalProperties: true
          description: >-
            A lease's events have its id, name and expires, and any accounts and idle_seconds. lease_ready adds connect,
            and lease_closed adds reason (as in ended_by) and duration_seconds.
            An edit has changes, each with field, old and new.
    LogLine:
      type: object
      required: [id, time, level, part, message, details]
      properties:
        id: {type: integer, format: int64}
        time: {type: string, format: date-time}
        level: {type: string}
        part: {type: string}
        message: {type: string}
        details: {type: string}
    Sample:
      type: object
      required: [time, up, down]
      properties:
        time: {type: string, format: date-time}
        up: {type: number, format: double, description: Bytes a second from users}
        down: {type: number, format: double}
    Setting:
      type: object
      required: [key, value, help, needs_restart, restart_pending]
      properties:
        key: {type: string}
        value: {type: string}
        help: {type: string}
        choices: {type: array, items: {type: string}}
        origin: {type: string, description: "flag, environment or tw.toml; absent for a default"}
        needs_restart: {type: boolean}
        restart_pending: {type: boolean}
    Service:
      type: object
      required: [name, host, port]
      properties:
        name: {type: string}
        kind: {$ref: "#/components/schemas/TargetKind"}
        host: {type: string}
        port: {type: integer}
        location: {type: string, description: "Where a socket, an application or a cluster is, as tw.toml has it"}
    Overview:
      type: object
      required: [server, users, online]
      properties:
        server: {$ref: "#/components/schemas/ServerStatus"}
        users: {type: integer}
        online: {type: integer, description: How many users are connected}
        relays: {type: array, items: {$ref: "#/components/schemas/Relay"}}
        warnings:
          type: array
          items:
            type: object
            required: [text]
            properties:
              text: {type: string}
              hint: {type: string}
              details: {type: array, items: {type: string}, description: The first few of several problems of a kind}
    ServerStatus:
      type: object
      description: As in `tw status --json`
      required: [role, ready, sessions]
      properties:
        role: {type: string}
        ready: {type: boolean}
        problem: {type: string}
        hint: {type: string}
        pid: {type: integer}
        since: {type: string, format: date-time}
        version: {type: string}
        listen: {type: string, description: The setting ssh_listen}
        host_key: {type: string, description: Its fingerprint}
        sessions: {type: integer}
        leases_at_stake: {type: integer, description: How many leases a stop would end}
        p2p: {type: boolean, description: The server offers direct paths}
        sessions_by_path: {type: object, additionalProperties: {type: integer}, description: "By `relay` and `p2p`"}
        relays: {type: array, items: {$ref: "#/components/schemas/Link"}}
        warnings:
          type: array
          items: {type: object, properties: {problem: {type: string}, hint: {type: string}, topic: {type: string}}}
        certificates:
          type: array
          items:
            type: object
            properties: {of: {type: string}, relay: {type: string}, expires: {type: string, format: date-time}}
        totals:
          type: object
          description: Since the server started
          properties:
            bytes_up: {type: integer, format: int64}
            bytes_down: {type: integer, format: int64}
            forwards: {type: integer, description: How many are open}
            events: {type: object, additionalProperties: {type: integer, format: int64}, description: By kind}
    Link:
      type: object
      description: The server's connection to one relay
      required: [id, relay, linked, sessions]
      properties:
        id: {type: integer, format: int64}
        relay: {type: string}
        linked: {type: boolean}
        carrier: {type: string}
        version: {type: string}
        sessions: {type: integer}
        p2p_problem: {type: string, description: Why this relay's users get no direct path}
        problem: {type: string}
        hint: {type: string}
    Relay:
      description: As in `tw list relays --json`
      allOf:
        - $ref: "#/components/schemas/Link"
        - type: object
          properties:
            address: {type: string}
            server: {type: string, description: This server's name at the relay}
            joined: {type: boolean}
            users: {type: integer, description: How many UUIDs it has confirmed}
            pending: {type: integer, description: How many changes it has yet to confirm}
