package released

import (
	"github.com/keyactor/keyactor/actors"
	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/pool"
	"github.com/keyactor/keyactor/supervisor"
)

// The functions and methods of these packages take internal types, so a program can
// use only their types' names. .ci/api leaves them to this list, which must compile.
var (
	_ *actors.Cache[string, func()]
	_ *actors.Tracker[func()]

	_ *pool.Pool[func()]
	_ *pool.Result[func()]

	_ supervisor.Alarm
	_ supervisor.Behavior
	_ supervisor.Closing
	_ supervisor.Deadline[string]
	_ supervisor.Expiry
	_ *supervisor.Key[string]
	_ *supervisor.Supervisor[string]
)

// These were comparable in the release. apidiff cannot tell, since that depends on V.
var (
	_ map[api.Outcome[int]]bool
	_ map[api.Status[int]]bool
)
