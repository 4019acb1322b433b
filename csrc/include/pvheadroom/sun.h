#ifndef PVHEADROOM_SUN_H
#define PVHEADROOM_SUN_H

#endif
